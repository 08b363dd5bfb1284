package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// closeRace is a tree about to be closed under its callers. They read the records
// in stable, and write elsewhere.
type closeRace struct {
	tree     *bftree.Tree
	root     string
	stable   model.Records
	snapshot *bftree.Snapshot
	serial   atomic.Int32
}

var stableRange = bftree.Range{End: []byte("t")}

func (r *closeRace) get(from workload.Reader, g *workload.Generator) error {
	want := workload.Pick(g, r.stable...)
	value, err := from.AppendGet(nil, want.Key)
	if err == nil && !want.Equal(&model.Record{Key: want.Key, Value: value}) {
		return fmt.Errorf("wrong answer: %s, want %v", model.Brief(value), want)
	}
	return err
}

func (r *closeRace) scan(from workload.Reader) error {
	it, seen := from.NewIter(stableRange), 0
	for key, value := range it.All() {
		runtime.Gosched() // the slices must outlive a Close that comes now
		if got := (&model.Record{Key: key, Value: value}); !got.Equal(r.stable.At(seen)) && it.Err() == nil {
			return fmt.Errorf("wrong answer: %v, want %v", got, r.stable.At(seen))
		}
		seen++
	}
	if it.Err() == nil && seen != len(r.stable) {
		return fmt.Errorf("wrong answer: a scan ended after %d of %d records with no error", seen, len(r.stable))
	}
	return errors.Join(it.Err(), it.Close())
}

// update rewrites key and its namesake in a bucket. It yields after its reads, so that
// Close also meets transactions that conflict and wait for one another.
func (r *closeRace) update(g *workload.Generator, key []byte) error {
	return r.tree.Update(func(tx *bftree.Tx) error {
		_, err := tx.Has(key)
		runtime.Gosched()
		value := g.Bytes(900)
		return cmp.Or(err, r.get(tx, g), tx.Put(key, value), tx.Bucket("b").Put(key, value))
	})
}

func (r *closeRace) calls() []func(*workload.Generator) error {
	tree, ctx := r.tree, context.Background()
	scratch := func(g *workload.Generator) []byte { return workload.Numbered([]byte("t"), g.IntN(300)) }
	return []func(*workload.Generator) error{
		func(g *workload.Generator) error { return r.get(tree, g) },
		func(g *workload.Generator) error { return r.get(r.snapshot, g) },
		func(*workload.Generator) error { return r.scan(tree) },
		func(*workload.Generator) error { return r.scan(r.snapshot) },
		func(g *workload.Generator) error {
			_, err := tree.GetMany([][]byte{scratch(g), workload.Pick(g, r.stable...).Key})
			return err
		},
		func(g *workload.Generator) error {
			return tree.Put(scratch(g), workload.Pick(g, g.Bytes(900), g.LargeValue()))
		},
		func(g *workload.Generator) error { return tree.Delete(scratch(g)) },
		func(g *workload.Generator) error {
			_, err := tree.CompareAndSwap(scratch(g), nil, g.Bytes(50))
			return err
		},
		func(g *workload.Generator) error {
			return tree.DeleteRange(bftree.Range{Start: scratch(g), End: scratch(g)})
		},
		func(g *workload.Generator) error {
			edits := []model.Edit{{Key: scratch(g), Value: g.Bytes(900)}, {Key: scratch(g)}}
			return workload.Write{Method: workload.ByApply, Edits: edits}.Run(tree)
		},
		func(g *workload.Generator) error {
			snapshot, err := tree.Snapshot()
			if err != nil {
				return err
			}
			return errors.Join(r.get(snapshot, g), snapshot.Close())
		},
		func(g *workload.Generator) error { return tree.View(func(tx *bftree.Tx) error { return r.get(tx, g) }) },
		func(*workload.Generator) error { return tree.View(func(tx *bftree.Tx) error { return r.scan(tx) }) },
		func(g *workload.Generator) error { return r.update(g, scratch(g)) },
		func(g *workload.Generator) error { return r.update(g, []byte("t")) },
		func(g *workload.Generator) error { return r.update(g, []byte("t")) },
		func(*workload.Generator) error { _, err := tree.Count(bftree.Range{}); return err },
		func(*workload.Generator) error { _, err := tree.Buckets(); return err },
		func(*workload.Generator) error { _, err := tree.Begin(); return err }, // Close waits for no forgotten Tx.
		func(*workload.Generator) error { tree.Stats(); return tree.Sync() },
		func(*workload.Generator) error { return tree.Checkpoint() },
		func(*workload.Generator) error { return tree.Compact(ctx) },
		func(*workload.Generator) error { return tree.Check(ctx) },
		func(*workload.Generator) error {
			return tree.Backup(ctx, fmt.Sprint(r.root, "/backup", r.serial.Add(1)))
		},
	}
}

// untilClosed repeats a call until it fails, which it must do with ErrClosed.
func untilClosed(call func() error) func() error {
	return func() error {
		for {
			if err := call(); errors.Is(err, bftree.ErrClosed) {
				return nil
			} else if err != nil {
				return err
			}
			runtime.Gosched()
		}
	}
}

// closeTwice returns two tasks that race to close the tree once ready is closed.
func closeTwice(tree *bftree.Tree, ready <-chan struct{}, succeeded *atomic.Int32) []func() error {
	closer := untilClosed(func() error {
		<-ready
		err := tree.Close()
		if err == nil {
			succeeded.Add(1)
		}
		return err
	})
	return []func() error{closer, closer}
}

// TestCloseRace closes a tree while every kind of call is running. Each gives a right
// answer or ErrClosed, and the writes that returned nil, and no others, outlast a power cut.
func TestCloseRace(t *testing.T) {
	forSeeds(t, sized(60, 10), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		tree, disk := openSimulated(t, g, withSmallestCache)
		r := &closeRace{tree: tree, root: disk.Root()}
		for i := range 200 {
			value := g.Bytes(workload.Pick(g, 100, 900, 900, 3000))
			r.stable = append(r.stable, &model.Record{Key: workload.Numbered([]byte("s"), i), Value: value})
		}
		err := workload.Load(r.stable).Run(tree)
		must(t, err)
		r.snapshot, err = tree.Snapshot()
		must(t, err)

		var closes atomic.Int32
		ready, closeAfter, acknowledged := make(chan struct{}), g.IntN(20), 0
		tasks := append(closeTwice(tree, ready, &closes), untilClosed(func() error {
			if acknowledged == closeAfter {
				close(ready)
			}
			w := workload.Put(workload.Numbered([]byte("u"), acknowledged), []byte{})
			w.Method = workload.Pick(g, workload.Directly, workload.ByUpdate, workload.ByCommit)
			err := w.Run(tree)
			if err == nil {
				acknowledged++
			}
			return err
		}))
		for i, call := range r.calls() {
			own := workload.NewGenerator(seed<<8 + uint64(i))
			tasks = append(tasks, untilClosed(func() error { return call(own) }))
		}
		must(t, alongside(tasks))
		if open := disk.Counts().OpenHandles; closes.Load() != 1 || open != 0 {
			t.Fatalf("Close succeeded %d times, and left %d files open", closes.Load(), open)
		}

		image := disk.PowerCut()
		defer mount(image)()
		reopened, err := bftree.Open(storeDir(image.Root()), g.ReadOnlyOptions())
		must(t, err)
		found, err := workload.ReadAll(reopened, r.stable)
		must(t, errors.Join(err, reopened.Check(t.Context()), reopened.Close()))
		if kept := len(found.Within(bftree.Prefix([]byte("u")))); kept != acknowledged || !found.Within(stableRange).Equal(r.stable) {
			t.Fatalf("%d of %d acknowledged keys remain, and of the stable ones %s", kept, acknowledged,
				found.Within(stableRange).Difference(r.stable))
		}
	})
}

// TestCloseRacesBulkLoad needs a tree of its own, since BulkLoad wants an empty one.
func TestCloseRacesBulkLoad(t *testing.T) {
	forSeeds(t, sized(20, 4), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		tree, disk := openSimulated(t, g, withSmallestCache)
		records := model.Records{}.After(g.Fill(2*workload.SmallestCache, 600).Made()...)
		ready, closeAt := make(chan struct{}), workload.Pick(g, records...).Key
		var closes atomic.Int32
		var want model.Records
		must(t, alongside(append(closeTwice(tree, ready, &closes), func() error {
			err := tree.BulkLoad(func(yield func(key, value []byte) bool) {
				records.All(func(key, value []byte) bool {
					if model.SameValue(key, closeAt) {
						close(ready)
						runtime.Gosched()
					}
					return yield(key, value)
				})
			})
			if err == nil {
				want = records
			} else if !errors.Is(err, bftree.ErrClosed) {
				return err
			}
			return nil
		})))
		must(t, auditDir(storeDir(disk.Root()), g.ReadOnlyOptions(), model.Contents{model.Own: want}))
	})
}
