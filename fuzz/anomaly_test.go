package fuzz

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// TestAnomalies runs two transactions side by side, on the keys b and d. Each reads what
// the other writes, so only the first to commit may do so.
func TestAnomalies(t *testing.T) {
	get := func(key string) func(*bftree.Tx) error {
		return func(tx *bftree.Tx) error { _, err := tx.Has([]byte(key)); return err }
	}
	walk := func(move func(*bftree.Iter) bool) func(*bftree.Tx) error {
		return func(tx *bftree.Tx) error {
			it := tx.NewIter(bftree.Range{})
			move(it)
			move(it)
			return errors.Join(it.Err(), it.Close())
		}
	}
	list := func(tx *bftree.Tx) error { _, err := tx.Buckets(); return err }
	set := func(key string) model.Edit { return model.Edit{Key: []byte(key), Value: []byte("new")} }
	forward, backward := walk((*bftree.Iter).Next), walk((*bftree.Iter).Prev)
	for name, test := range map[string]struct {
		reads  [2]func(*bftree.Tx) error
		writes [2]model.Edit
	}{
		"lost update":          {[2]func(*bftree.Tx) error{get("b"), get("b")}, [2]model.Edit{set("b"), set("b")}},
		"write skew":           {[2]func(*bftree.Tx) error{get("b"), get("d")}, [2]model.Edit{set("d"), set("b")}},
		"skew on absent keys":  {[2]func(*bftree.Tx) error{get("a"), get("c")}, [2]model.Edit{set("c"), set("a")}},
		"phantom, forward":     {[2]func(*bftree.Tx) error{forward, forward}, [2]model.Edit{set("a"), set("c")}},
		"phantom, backward":    {[2]func(*bftree.Tx) error{backward, backward}, [2]model.Edit{set("e"), set("c")}},
		"phantom that is gone": {[2]func(*bftree.Tx) error{forward, backward}, [2]model.Edit{{Key: []byte("b")}, {Key: []byte("d")}}},
		"phantom bucket": {[2]func(*bftree.Tx) error{list, list}, [2]model.Edit{
			{Bucket: "x", Key: []byte("a"), Value: []byte{}}, {Bucket: "y", Key: []byte("a"), Value: []byte{}},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			tree, _ := openSimulated(t, workload.NewGenerator(1), withSmallestCache)
			start := model.Contents{model.Own: {{Key: []byte("b"), Value: []byte("old")}, {Key: []byte("d"), Value: []byte("old")}}}
			must(t, workload.Load(start[model.Own]).Run(tree))
			var txs [2]*bftree.Tx
			for i := range txs {
				tx, err := tree.Begin()
				must(t, err)
				must(t, errors.Join(test.reads[i](tx), workload.RunEdit(test.writes[i], tx)))
				txs[i] = tx
			}
			must(t, txs[0].Commit())
			wantError(t, "the second Commit", txs[1].Commit(), bftree.ErrConflict)
			_, err := workload.Audit(tree, start.After(test.writes[0]))
			must(t, err)
		})
	}
}

// TestBulkLoadConflicts begins a transaction in the middle of a load, when most of the new
// leaves are older than the transaction but do not show yet.
func TestBulkLoadConflicts(t *testing.T) {
	g := workload.NewGenerator(1)
	tree, _ := openSimulated(t, g, withSmallestCache)
	records := model.Records{}.After(g.Fill(8*workload.SmallestCache, 2000).Made()...)
	var tx *bftree.Tx
	var err error
	must(t, tree.BulkLoad(func(yield func(key, value []byte) bool) {
		records.All(yield)
		tx, err = tree.Begin()
	}))
	must(t, err)
	_, err = tx.Get(records[len(records)/4].Key)
	wantError(t, "a Get from before the load", err, bftree.ErrNotFound)
	must(t, tx.Put([]byte("key"), nil))
	wantError(t, "Commit", tx.Commit(), bftree.ErrConflict)
}

const accountCount = 40

// addTo changes the balance of an account, which starts at zero, and returns it.
func addTo(tx *bftree.Tx, account, amount int) (int, error) {
	key := workload.Numbered(nil, account)
	value, err := workload.LookUp(tx, key)
	if err != nil {
		return 0, err
	}
	balance, err := strconv.Atoi(cmp.Or(string(value), "0"))
	return balance + amount, errors.Join(err, tx.Put(key, strconv.AppendInt(nil, int64(balance+amount), 10)))
}

// TestLongUpdateUnderWriters has an Update rewrite all accounts, while short ones move money
// between them without a pause. The long one must finish, and always see a sum of zero.
func TestLongUpdateUnderWriters(t *testing.T) {
	forSeeds(t, sized(6, 2), func(t *testing.T, seed uint64) {
		tree, _ := openSimulated(t, workload.NewGenerator(seed), withSmallestCache)
		var transfers atomic.Int64
		short := func(id uint64) func() error {
			g := workload.NewGenerator(seed<<8 + id)
			return func() error {
				defer runtime.Gosched()
				defer transfers.Add(1)
				return tree.Update(func(tx *bftree.Tx) error {
					from := g.IntN(accountCount)
					_, fromErr := addTo(tx, from, -1-int(id))
					_, toErr := addTo(tx, (from+1)%accountCount, 1+int(id))
					return errors.Join(fromErr, toErr)
				})
			}
		}
		attempts := 0
		long := func(tx *bftree.Tx) error {
			if attempts++; attempts > 100 {
				return errors.New("the long Update is starved")
			}
			sum, before := 0, transfers.Load()
			for account := range accountCount {
				balance, err := addTo(tx, account, 0)
				if sum += balance; err != nil {
					return err
				}
				runtime.Gosched()
			}
			for attempts == 1 && transfers.Load() < before+20 { // so that it loses at least once
				runtime.Gosched()
			}
			if sum != 0 {
				return fmt.Errorf("the accounts sum to %d", sum)
			}
			return nil
		}
		must(t, alongside([]func() error{func() error { return tree.Update(long) }}, short(0), short(1), short(2)))
		if attempts < 2 {
			t.Fatal("the long Update committed over the transfers")
		}
	})
}

func TestUpdateGivesUpOnItsOwnWrite(t *testing.T) {
	tree, _ := openSimulated(t, workload.NewGenerator(1), withSmallestCache)
	err := tree.Update(func(outer *bftree.Tx) error {
		_, err := addTo(outer, 0, 1)
		return errors.Join(err, tree.Update(func(inner *bftree.Tx) error { _, err := addTo(inner, 0, 1); return err }))
	})
	wantError(t, "Update", err, bftree.ErrConflict)
}
