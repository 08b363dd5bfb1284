package txn_test

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/txn"
)

const modelKeys = 300

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testStore is the inside of a store.
type testStore struct {
	store.Parts
	Transactions *txn.Manager
}

func openInMemory(t *testing.T) testStore {
	t.Helper()
	s, err := store.Open("", store.Config{Options: engine.Options{CacheSize: 128 << 10, CopyOnAccessShare: 0.1}, InMemory: true, Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	_, transactions := s.Layers()
	return testStore{store.PartsOf(s), transactions}
}

// stall leaves a commit, which conflicts with no other, published and stalled.
func (s testStore) stall(intent *commit.Intent) {
	s.Commits.Enqueue(intent)
	s.Commits.Publish(intent)
	s.Commits.Stall(intent)
}

func numberedKey(i int) []byte { return fmt.Appendf(nil, "%03d", i) }

// drawOp returns an operation on keys from low up to high.
func drawOp(random *rand.Rand, low, high int) record.Op {
	i := low + random.IntN(high-low)
	switch choice := random.IntN(12); {
	case choice == 0:
		return record.Op{Kind: record.DeleteRange, Key: numberedKey(i), Value: numberedKey(min(i+1+random.IntN(25), high))}
	case choice < 4:
		return record.Op{Kind: record.Delete, Key: numberedKey(i)}
	default:
		return record.Op{Kind: record.Put, Key: numberedKey(i), Value: fmt.Appendf(nil, "%*d", random.IntN(400), random.Int32())}
	}
}

func drawBounds(random *rand.Rand) (span record.Span) {
	low := random.IntN(modelKeys)
	if random.IntN(3) > 0 {
		span.Low = numberedKey(low)
	}
	if random.IntN(3) > 0 {
		span.High = numberedKey(low + 1 + random.IntN(100))
	}
	return span
}

// contents is what a transaction should see.
type contents map[string]string

func (c contents) apply(op record.Op) {
	switch op.Kind {
	case record.Put:
		c[string(op.Key)] = string(op.Value)
	case record.Delete:
		delete(c, string(op.Key))
	default:
		maps.DeleteFunc(c, func(key, _ string) bool { return op.Span().Contains([]byte(key)) })
	}
}

// Places of an iterator that lie before and after every numbered key.
const beforeFirst, afterLast = "!", "~"

// neighbour returns the nearest key of bounds above from, or below it, or else an end.
func (c contents) neighbour(bounds record.Span, from string, direction record.Direction) string {
	best := afterLast
	if direction == record.Backward {
		best = beforeFirst
	}
	for key := range c {
		if min(from, best) < key && key < max(from, best) && bounds.Contains([]byte(key)) {
			best = key
		}
	}
	return best
}

// walk checks random moves of an iterator, and calls between after each.
func (c contents) walk(t *testing.T, random *rand.Rand, tx *txn.Tx, between func()) {
	t.Helper()
	bounds, at, forward := drawBounds(random), beforeFirst, true
	it := tx.NewIter(bounds, engine.Caching)
	defer it.Close()
	for move := range 40 {
		var found bool
		target, choice := numberedKey(random.IntN(modelKeys)), random.IntN(12)
		switch forward = forward != (choice == 3 && move > 0); {
		case choice == 0:
			found, at = it.SeekGE(target), c.neighbour(bounds, string(target[:2])+string(target[2]-1), record.Forward)
		case choice == 1:
			found, at = it.SeekLT(target), c.neighbour(bounds, string(target), record.Backward)
		case choice == 2:
			found, at = it.Last(), c.neighbour(bounds, afterLast, record.Backward)
		case forward:
			found, at = it.Next(), c.neighbour(bounds, at, record.Forward)
		default:
			found, at = it.Prev(), c.neighbour(bounds, at, record.Backward)
		}
		if value, want := c[at]; found != want || found && (string(it.Key()) != at || string(it.Value()) != value) {
			t.Fatalf("move %d, of kind %d, in %q reached %q, want %q: %v", move, choice, bounds, it.Key(), at, it.Err())
		}
		between()
	}
}

func (c contents) verify(t *testing.T, random *rand.Rand, tx *txn.Tx) {
	t.Helper()
	for range 8 {
		c.walk(t, random, tx, func() {})
		bounds := drawBounds(random)
		inside := slices.DeleteFunc(slices.Collect(maps.Keys(c)), func(key string) bool { return !bounds.Contains([]byte(key)) })
		var count int64
		err := tx.AtOneMoment(func(tx *txn.Tx) (err error) {
			count, err = tx.CountStored(bounds)
			return err
		})
		if count != int64(len(inside)) || err != nil {
			t.Fatalf("Count(%q) = %d, %v; want %d", bounds, count, err, len(inside))
		}
	}
	for i := range modelKeys {
		want, present := c[string(numberedKey(i))]
		got, err := tx.Get(nil, numberedKey(i))
		info, statErr := tx.Stat(numberedKey(i))
		if string(got) != want || info.Size != len(want) || errors.Is(err, fault.ErrNotFound) == present || (statErr == nil) != present {
			t.Fatalf("key %d has %q, of size %d: %v, %v; want %q", i, got, info.Size, err, statErr, want)
		}
	}
}

// publishHalfInstalled leaves a commit on keys from low up to high as an overlay, with
// only some of it in the tree.
func publishHalfInstalled(t *testing.T, random *rand.Rand, s testStore, want contents, low, high int) {
	t.Helper()
	intent := new(commit.Intent)
	for range 30 {
		op := drawOp(random, low, high)
		intent.Writes.Add(op)
		want.apply(op)
	}
	s.stall(intent)
	var ops []record.Op
	for span := range intent.Writes.Deleted().All {
		ops = append(ops, record.Op{Kind: record.DeleteRange, Key: span.Low, Value: span.High})
	}
	ops = slices.AppendSeq(ops, intent.Writes.Within(record.Span{}))
	for _, op := range ops[:random.IntN(len(ops))] {
		check(t, s.Engine.Install(op))
	}
}

func TestReadsMergeTheTreeTheOverlaysAndOwnWrites(t *testing.T) {
	for seed := range uint64(15) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random, s, shared := rand.New(rand.NewPCG(seed, 0)), openInMemory(t), contents{}
			live := s.Transactions.Autocommit()
			write := func(tx *txn.Tx, want contents) {
				op := drawOp(random, 0, modelKeys)
				check(t, tx.Write(op))
				want.apply(op)
			}
			for range 400 {
				write(live, shared)
			}
			publishHalfInstalled(t, random, s, shared, 0, modelKeys/2)
			publishHalfInstalled(t, random, s, shared, modelKeys/2, modelKeys)
			shared.verify(t, random, live)

			view, err := s.Transactions.View()
			check(t, err)
			defer view.Rollback()
			tx, err := s.Transactions.Begin()
			check(t, err)
			own := maps.Clone(shared)
			for range 3 {
				own.walk(t, random, tx, func() { write(tx, own) })
				own.verify(t, random, tx)
			}

			// The rest of the overlays reaches the tree after tx began, but is no conflict.
			resume, err := s.Transactions.AwaitCommits()
			check(t, err)
			resume()
			check(t, tx.Commit())
			own.verify(t, random, live)
			shared.verify(t, random, view)
		})
	}
}

func TestAWriteOverAnOverlayThatWasReadConflicts(t *testing.T) {
	s := openInMemory(t)
	put := record.Op{Kind: record.Put, Key: []byte("k"), Value: []byte("first")}
	intent := new(commit.Intent)
	intent.Writes.Add(put)
	s.stall(intent)

	tx, err := s.Transactions.Begin()
	check(t, err)
	value, err := tx.Get(nil, put.Key)
	check(t, errors.Join(err, tx.Write(record.Op{Kind: record.Put, Key: []byte("copy"), Value: value})))
	check(t, s.Transactions.Autocommit().Write(record.Op{Kind: record.Put, Key: put.Key, Value: []byte("second")}))
	if err := tx.Commit(); !errors.Is(err, fault.ErrConflict) {
		t.Errorf("Commit gave %v", err)
	}
}
