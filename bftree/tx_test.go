package bftree_test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
)

// keySpace is a Tree, a Tx or a Bucket.
type keySpace interface {
	source
	Has(key []byte) (bool, error)
	Stat(key []byte) (bftree.Info, error)
	Count(r bftree.Range) (int64, error)
	Put(key, value []byte) error
	Delete(key []byte) error
	DeleteRange(r bftree.Range) error
}

func (s *subject) begin() *bftree.Tx {
	s.t.Helper()
	tx, err := s.Begin()
	require(s.t, err)
	return tx
}

// wantWritesToFail checks each kind of write, also one that would change nothing.
func wantWritesToFail(t *testing.T, space keySpace, target error, words ...string) {
	t.Helper()
	wantError(t, space.Put(keyOf(1), nil), target, words...)
	wantError(t, space.Delete(keyOf(1)), target, words...)
	wantError(t, space.DeleteRange(bftree.Range{}), target, words...)
	wantError(t, space.DeleteRange(keyRange(2, 1)), target, words...)
}

func wantCallsToFail(t *testing.T, space keySpace, target error, words ...string) {
	t.Helper()
	wantWritesToFail(t, space, target, words...)
	wantError(t, errorOf(space.Get(keyOf(1))), target, words...)
	wantError(t, errorOf(space.AppendGet(nil, keyOf(1))), target, words...)
	wantError(t, errorOf(space.GetMany([][]byte{keyOf(1)})), target, words...)
	wantError(t, errorOf(space.Has(keyOf(1))), target, words...)
	wantError(t, errorOf(space.Stat(keyOf(1))), target, words...)
	wantError(t, errorOf(space.Count(bftree.Range{})), target, words...)
	it := space.NewIter(bftree.Range{})
	if it.First() || it.Last() {
		t.Errorf("an iterator reached %q", it.Key())
	}
	wantError(t, it.Close(), target, words...)
}

func TestATxSeesItsStartAndItsOwnWrites(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		s.load(300, 50)
		tx, inside := s.begin(), slices.Clone(s.want)
		s.put(keyOf(7), []byte("later"))
		require(t, tx.DeleteRange(keyRange(100, 200)))
		inside.DeleteRange(keyRange(100, 200))
		for i, size := range map[int]int{150: 0, 250: largeValue, 400: 10} {
			require(t, tx.Put(keyOf(i), valueOf(-i, size)))
			inside.Put(keyOf(i), valueOf(-i, size))
		}
		require(t, tx.Delete(keyOf(0)))
		inside.Delete(keyOf(0))
		verifyRecords(t, inside, tx)
		s.verify()
		require(t, tx.Rollback())
		s.verify()
	})
}

func TestACommitSurvivesAPowerCutInAllItsBuckets(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{})
	require(t, s.Update(func(tx *bftree.Tx) error {
		return errors.Join(tx.Put([]byte("k"), []byte("own")), tx.Bucket("b").Put([]byte("k"), valueOf(1, largeValue)))
	}))
	s = openSubject(t, mountDir(t, disk.PowerCut()), bftree.Options{})
	verifyRecords(t, recordsOf("k", "own"), s)
	verifyRecords(t, recordsOf("k", string(valueOf(1, largeValue))), s.Bucket("b"))
}

func TestACallbackThatFailsOrPanicsStoresNothing(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	// Even ErrConflict is passed on, if it is the callback's own.
	for _, refusal := range []error{errors.New("refused"), bftree.ErrConflict} {
		wantError(t, s.Update(func(tx *bftree.Tx) error { return errors.Join(tx.Put(keyOf(1), nil), refusal) }), refusal)
		wantError(t, s.View(func(*bftree.Tx) error { return refusal }), refusal)
	}
	for _, run := range []func(func(*bftree.Tx) error) error{s.Update, s.View} {
		var escaped *bftree.Tx
		func() {
			defer func() {
				if got := recover(); got != "mine" {
					t.Errorf("recovered %v", got)
				}
			}()
			_ = run(func(tx *bftree.Tx) error {
				escaped, _ = tx, tx.Put(keyOf(1), nil)
				panic("mine")
			})
		}()
		wantError(t, escaped.Commit(), bftree.ErrClosed)
	}
	s.verify()
	s.put(keyOf(1), nil)
}

func TestATxPastItsLimitStoresNothing(t *testing.T) {
	if testing.Short() || strconv.IntSize == 32 {
		t.Skip("needs much memory")
	}
	s := newSubject(t, bftree.Options{})
	value := make([]byte, bftree.MaxValueSize)
	err := s.Update(func(tx *bftree.Tx) error {
		for i := range 3 {
			require(t, tx.Put(keyOf(i), value))
		}
		wantError(t, tx.Put(keyOf(3), value), bftree.ErrTooLarge, "MaxBatchSize")
		wantWritesToFail(t, tx, bftree.ErrTooLarge)
		return nil
	})
	wantError(t, err, bftree.ErrTooLarge)
	s.verify()
}

func TestABadKeyDoesNotSpoilATx(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	require(t, s.Update(func(tx *bftree.Tx) error {
		wantError(t, tx.Put(nil, nil), bftree.ErrEmptyKey)
		wantError(t, tx.Put(make([]byte, bftree.MaxKeySize+1), nil), bftree.ErrTooLarge)
		return tx.Put([]byte("k"), []byte("v"))
	}))
	verifyRecords(t, recordsOf("k", "v"), s)
}

func TestACallbackMayCallTheTree(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	attempts := 0
	require(t, s.Update(func(tx *bftree.Tx) error {
		attempts++
		require(t, tx.Put([]byte("outer"), nil))
		wantError(t, errorOf(tx.Get([]byte("read"))), bftree.ErrNotFound)
		wantError(t, errorOf(s.Get([]byte("outer"))), bftree.ErrNotFound)
		return errors.Join(
			s.Put([]byte("plain"), nil),
			s.Update(func(inner *bftree.Tx) error { return inner.Put([]byte("inner"), nil) }),
			s.View(func(inner *bftree.Tx) error { return errorOf(inner.Get([]byte("inner"))) }),
			s.Checkpoint(), s.Compact(t.Context()), s.Check(t.Context()))
	}))
	if attempts != 1 {
		t.Errorf("%d attempts", attempts)
	}
	verifyRecords(t, recordsOf("outer", "", "inner", "", "plain", ""), s)
}

func TestAnEndedTxAndItsIteratorsAreClosed(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(10, 10)
	check := func(tx *bftree.Tx, it *bftree.Iter) {
		t.Helper()
		if it.Next() || it.Key() != nil {
			t.Errorf("the iterator went on to %q", it.Key())
		}
		wantError(t, it.Close(), bftree.ErrClosed)
		wantCallsToFail(t, tx, bftree.ErrClosed)
		wantCallsToFail(t, tx.Bucket("b"), bftree.ErrClosed)
		wantError(t, errorOf(tx.Buckets()), bftree.ErrClosed)
		wantError(t, tx.Commit(), bftree.ErrClosed)
		require(t, tx.Rollback())
	}
	var tx *bftree.Tx
	var it *bftree.Iter
	start := func(started *bftree.Tx) error {
		tx, it = started, started.NewIter(bftree.Range{})
		it.First()
		return it.Err()
	}
	for _, end := range []func(*bftree.Tx) error{(*bftree.Tx).Commit, (*bftree.Tx).Rollback} {
		require(t, errors.Join(start(s.begin()), tx.Delete([]byte("absent")), end(tx)))
		check(tx, it)
	}
	for _, run := range []func(func(*bftree.Tx) error) error{s.Update, s.View} {
		require(t, run(start))
		check(tx, it)
	}
	s.verify()
}

func TestCloseDoesNotWaitForAForgottenTx(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(10, 10)
	closed, tx := s.Tree, s.begin()
	require(t, tx.Put(keyOf(1), []byte("lost")))
	s.reopen(bftree.Options{})
	wantCallsToFail(t, tx, bftree.ErrClosed)
	wantError(t, tx.Commit(), bftree.ErrClosed)
	wantError(t, errorOf(closed.Begin()), bftree.ErrClosed)
	for _, run := range []func(func(*bftree.Tx) error) error{closed.Update, closed.View} {
		wantError(t, run(func(*bftree.Tx) error { return errors.New("the callback ran") }), bftree.ErrClosed)
	}
	wantError(t, s.Update(func(tx *bftree.Tx) error { return errors.Join(tx.Delete(keyOf(1)), s.Close()) }), bftree.ErrClosed)
	verifyRecords(t, s.want, openSubject(t, s.dir, bftree.Options{}))
}

func TestWhatOnlyReadsRefusesWrites(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(10, 10)
	view := func(tx *bftree.Tx) error {
		wantWritesToFail(t, tx, bftree.ErrReadOnly)
		wantWritesToFail(t, tx.Bucket("b"), bftree.ErrReadOnly)
		verifyRecords(t, s.want, tx)
		return nil
	}
	require(t, s.View(view))
	wantWritesToFail(t, s.snapshot().Bucket("b"), bftree.ErrReadOnly)

	s.reopen(bftree.Options{ReadOnly: true})
	require(t, s.View(view))
	wantWritesToFail(t, s.Bucket("b"), bftree.ErrReadOnly)
	wantError(t, errorOf(s.Begin()), bftree.ErrReadOnly)
	wantError(t, s.Update(func(*bftree.Tx) error { return errors.New("the callback ran") }), bftree.ErrReadOnly)
}

func TestStatsCountCommitsAndConflicts(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	attempts := 0
	require(t, s.Update(func(tx *bftree.Tx) error {
		require(t, errorOf(tx.Has(keyOf(1))))
		if attempts++; attempts <= 2 {
			s.put(keyOf(1), fmt.Append(nil, attempts))
		}
		return tx.Put(keyOf(2), nil)
	}))
	require(t, s.begin().Rollback())
	require(t, s.View(func(*bftree.Tx) error { return nil }))
	if stats := s.Stats(); stats.Commits != 1 || stats.Conflicts != 2 {
		t.Errorf("%d commits and %d conflicts, want 1 and 2", stats.Commits, stats.Conflicts)
	}
}

func TestStatsShowTheAgeOfTheOldestReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSubject(t, bftree.Options{})
		wantAge := func(want time.Duration) {
			t.Helper()
			if got := s.Stats().OldestReader; got != want {
				t.Errorf("the oldest reader is %v old, want %v", got, want)
			}
		}
		snapshot := s.snapshot()
		time.Sleep(time.Hour)
		s.put(keyOf(1), nil)
		tx := s.begin()
		time.Sleep(time.Minute)
		wantAge(time.Hour + time.Minute)
		require(t, snapshot.Close())
		wantAge(time.Minute)
		require(t, tx.Rollback())
		wantAge(0)

		time.Sleep(time.Hour)
		tx = s.begin()
		time.Sleep(time.Second)
		wantAge(time.Second)
		require(t, tx.Rollback())
	})
}
