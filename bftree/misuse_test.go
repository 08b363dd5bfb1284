package bftree_test

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

// calls is calls of the interface, by name.
type calls map[string]func() error

func (c calls) with(more calls) calls {
	maps.Copy(c, more)
	return c
}

func (c calls) want(t *testing.T, target error, words ...string) {
	t.Helper()
	for name, call := range c {
		t.Run(name, func(t *testing.T) { wantError(t, call(), target, words...) })
	}
}

func readsOf(from source, key []byte) calls {
	return calls{
		"Get":       func() error { return errorOf(from.Get(key)) },
		"AppendGet": func() error { return errorOf(from.AppendGet(nil, key)) },
		"GetMany":   func() error { return errorOf(from.GetMany([][]byte{keyOf(1), key})) },
	}
}

func walksOf(from source) calls {
	walk := func(move func(*bftree.Iter) bool) func() error {
		return func() error {
			it := from.NewIter(bftree.Range{})
			for i := 0; i < 100 && move(it); {
				i++
			}
			return it.Close()
		}
	}
	return calls{"Next": walk((*bftree.Iter).Next), "Prev": walk((*bftree.Iter).Prev)}
}

func putsOf(tree *bftree.Tree, key, value []byte) calls {
	return calls{
		"Put":            func() error { return tree.Put(key, value) },
		"CompareAndSwap": func() error { return errorOf(tree.CompareAndSwap(key, nil, value)) },
		"Apply": func() error {
			var b bftree.Batch
			b.Put([]byte("beside"), nil)
			b.Put(key, value)
			return tree.Apply(&b)
		},
	}
}

// changesOf returns a call of each method that a read-only tree refuses.
func changesOf(tree *bftree.Tree) calls {
	return putsOf(tree, keyOf(1), valueOf(1, largeValue)).with(calls{
		"Delete":      func() error { return tree.Delete(keyOf(2)) },
		"DeleteRange": func() error { return tree.DeleteRange(keyRange(3, 300)) },
		"BulkLoad":    func() error { return tree.BulkLoad(ascending(1, 1)) },
		"Checkpoint":  tree.Checkpoint,
		"Compact":     func() error { return tree.Compact(context.Background()) },
	})
}

func everyCallOf(s *subject) calls {
	return changesOf(s.Tree).with(readsOf(s, keyOf(500))).with(walksOf(s)).with(calls{
		"Sync":  s.Sync,
		"Check": func() error { return s.Check(context.Background()) },
		"Snapshot": func() error {
			snapshot, err := s.Snapshot()
			if err != nil {
				return err
			}
			return snapshot.Close()
		},
	})
}

func TestABadKeyNamesItsLimitAndChangesNothing(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	for _, bad := range []struct {
		key   []byte
		err   error
		limit string
	}{
		{nil, bftree.ErrEmptyKey, "1 byte"},
		{[]byte{}, bftree.ErrEmptyKey, "1 byte"},
		{make([]byte, bftree.MaxKeySize+1), bftree.ErrTooLarge, "MaxKeySize is 1024"},
	} {
		readsOf(s.snapshot(), bad.key).want(t, bad.err, bad.limit)
		readsOf(s, bad.key).with(putsOf(s.Tree, bad.key, nil)).with(calls{
			"Delete":   func() error { return s.Delete(bad.key) },
			"BulkLoad": func() error { return s.BulkLoad(func(yield func(k, v []byte) bool) { yield(bad.key, nil) }) },
		}).want(t, bad.err, bad.limit)
	}
	s.verify()
}

func TestEveryCallAfterCloseIsErrClosed(t *testing.T) {
	for _, readOnly := range []bool{false, true} {
		s := newSubject(t, bftree.Options{})
		s.load(1000, 100)
		s.reopen(bftree.Options{ReadOnly: readOnly})
		snapshot, it := s.snapshot(), s.NewIter(bftree.Range{})
		it.First()
		require(t, s.Close())

		everyCallOf(s).with(calls{
			"Close":       s.Close,
			"empty Apply": func() error { return s.Apply(new(bftree.Batch)) },
			"Backup":      func() error { return s.Backup(t.Context(), s.dir+"-backup") },
		}).want(t, bftree.ErrClosed)
		readsOf(snapshot, keyOf(1)).with(walksOf(snapshot)).want(t, bftree.ErrClosed)
		for it.Next() { // It may finish the leaf that it has copied.
			if !bytes.Equal(it.Value(), s.want.Get(it.Key())) {
				t.Fatalf("%q has a wrong value", it.Key())
			}
		}
		wantError(t, it.Close(), bftree.ErrClosed)
		require(t, snapshot.Close())
		if stats := s.Stats(); stats.Leaves == 0 || stats.CacheUsed != 0 {
			t.Errorf("Stats after Close: %+v", stats)
		}
	}
}

func TestEveryCallDuringCloseSucceedsOrIsErrClosed(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		for range sized(10, 5) {
			s := newSubject(t, opts)
			s.load(1000, 200)
			all := everyCallOf(s)
			delete(all, "BulkLoad") // The tree is not empty.
			var started, ended sync.WaitGroup
			for name, call := range all {
				started.Add(1)
				ended.Go(func() {
					err := call()
					for started.Done(); err == nil; {
						s.Stats()
						runtime.Gosched()
						err = call()
					}
					if !errors.Is(err, bftree.ErrClosed) {
						t.Errorf("%s: %v", name, err)
					}
				})
			}
			started.Wait()
			err := s.Close()
			ended.Wait()
			require(t, err)
		}
	})
}

func TestAClosedSnapshotOrIterIsErrClosed(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(10, 10)
	snapshot, it := s.snapshot(), s.NewIter(bftree.Range{})
	it.First()
	require(t, errors.Join(snapshot.Close(), snapshot.Close(), it.Close(), it.Close()))
	readsOf(snapshot, keyOf(1)).with(walksOf(snapshot)).want(t, bftree.ErrClosed)
	if it.Next() || it.Prev() || it.First() || it.Last() || it.SeekLT(keyOf(5)) || it.Key() != nil || it.Value() != nil {
		t.Error("a closed iterator is at a key")
	}
	wantError(t, it.Err(), bftree.ErrClosed)
}

func TestWritingInsideAnIterationSkipsNoKey(t *testing.T) {
	count := sized(3000, 5)
	bodies := map[string]func(s *subject, i int){
		"delete":       func(s *subject, i int) { s.delete(keyOf(i)) },
		"grow":         func(s *subject, i int) { s.put(keyOf(i), valueOf(i, 300)) },
		"insert":       func(s *subject, i int) { s.put(append(keyOf(count-1-i), '+'), valueOf(i, 100)) },
		"delete range": func(s *subject, i int) { require(s.t, s.DeleteRange(keyRange(i, i+1))); s.delete(keyOf(i)) },
	}
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		for name, body := range bodies {
			for _, step := range []int{1, -1} {
				s := newSubject(t, opts)
				s.load(count, 50)
				it := s.NewIter(bftree.Range{})
				walk, next, end := it.All(), 0, count
				if step < 0 {
					walk, next, end = it.Backward(), count-1, -1
				}
				for key := range walk {
					if bytes.Equal(key, keyOf(next)) {
						body(s, next)
						next += step
					} else if !bytes.HasSuffix(key, []byte("+")) {
						break
					}
				}
				if err := it.Close(); err != nil || next != end {
					t.Fatalf("%s, step %d: the walk missed key %d: %v", name, step, next, err)
				}
				s.verify()
			}
		}
	})
}

func TestAnEmptyValueIsNotAnAbsentKey(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	empty, absent := []byte("empty"), []byte("absent")
	s.put(empty, nil)
	for range 2 { // in a mini-page, then in a leaf
		value, err := s.Get(empty)
		many, manyErr := s.GetMany([][]byte{empty, absent})
		it := s.NewIter(bftree.Range{})
		require(t, errors.Join(err, manyErr))
		if value == nil || many[0] == nil || many[1] != nil || !it.First() || it.Value() == nil {
			t.Errorf("Get = %#v, GetMany = %#v, Value = %#v", value, many, it.Value())
		}
		require(t, it.Close())
		if dst, err := s.AppendGet([]byte("dst"), absent); string(dst) != "dst" || !errors.Is(err, bftree.ErrNotFound) {
			t.Errorf("AppendGet = %q, %v", dst, err)
		}
		for _, swap := range []struct {
			key, value []byte
			want       bool
		}{{empty, nil, false}, {absent, []byte{}, false}, {empty, []byte{}, true}, {absent, nil, true}} {
			if got, err := s.CompareAndSwap(swap.key, swap.value, swap.value); got != swap.want || err != nil {
				t.Errorf("CompareAndSwap(%s, %#v) = %v, %v", swap.key, swap.value, got, err)
			}
		}
		require(t, s.Compact(t.Context()))
		s.reopen(bftree.Options{})
	}
}

func TestArgumentsAndResultsAreCopies(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	key, value := []byte("a"), []byte("one")
	s.put(key, value)
	key[0], value[0] = 'b', 'O'
	var b bftree.Batch
	b.Put(key, value)
	s.expect([]byte("b"), []byte("One"))
	it := s.NewIter(bftree.Range{End: key})
	key[0], value[0] = 'c', 'X'
	require(t, s.Apply(&b))
	if !it.Last() || string(it.Key()) != "a" {
		t.Errorf("the range followed its argument to %q", it.Key())
	}
	require(t, it.Close())
	got, err := s.Get([]byte("a"))
	require(t, err)
	clear(got)
	s.verify()
}

func TestWalkingPastManyDeletedKeysUsesNoRecursion(t *testing.T) {
	const count = 10_000
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{Tuning: bftree.Tuning{CheckpointFrozenSize: 1 << 30}})
	require(t, s.BulkLoad(ascending(count, 900)))
	s.put([]byte("a"), nil)
	s.put([]byte("z"), nil)
	tx := s.begin()
	for i := range count {
		require(t, tx.Delete(keyOf(i)))
		s.delete(keyOf(i))
	}
	// Deletes join leaves away, but not when a read-only store replays them.
	replayed := openSubject(t, mountDir(t, disk.PowerCut()), bftree.Options{ReadOnly: true})
	if leaves := replayed.Stats().Leaves; leaves < count/10 {
		t.Fatalf("only %d leaves are left to walk past", leaves)
	}
	// A goroutine that outgrows this limit ends the process.
	defer debug.SetMaxStack(debug.SetMaxStack(64 << 10))
	t.Run("in the tree", func(t *testing.T) { verifyRecords(t, s.want, replayed) })
	t.Run("in a transaction", func(t *testing.T) { verifyRecords(t, s.want, tx) })
}
