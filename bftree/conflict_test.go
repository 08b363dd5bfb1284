package bftree_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
)

func TestOnlyAWriteToWhatWasReadConflicts(t *testing.T) {
	type (
		read  func(*bftree.Tx) error
		write func(*subject)
	)
	// The tree holds the even keys below 400.
	get := func(i int) read { return func(tx *bftree.Tx) error { return errorOf(tx.Has(keyOf(i))) } }
	getMany := func(tx *bftree.Tx) error { return errorOf(tx.GetMany([][]byte{keyOf(8), keyOf(10)})) }
	count := func(tx *bftree.Tx) error { return errorOf(tx.Count(keyRange(10, 300))) }
	walk := func(move func(*bftree.Iter) bool, steps int) read {
		return func(tx *bftree.Tx) error {
			it := tx.NewIter(keyRange(9, 21))
			for range steps {
				move(it)
			}
			return it.Err() // An iterator that is left open has read just as much.
		}
	}
	forward, backward := (*bftree.Iter).Next, (*bftree.Iter).Prev
	blindPut := func(tx *bftree.Tx) error { return tx.Put(keyOf(10), nil) }
	put := func(i int) write { return func(s *subject) { s.put(keyOf(i), []byte("new")) } }
	batch := func(s *subject) {
		var b bftree.Batch
		b.Put(keyOf(10), nil)
		b.Put(keyOf(390), nil)
		require(s.t, s.Apply(&b))
	}
	reshape := func(s *subject) {
		for i := 11; i < 400; i += 2 {
			s.put(keyOf(i), valueOf(i, 900))
		}
		require(s.t, s.Compact(s.t.Context()))
	}
	cases := map[string]struct {
		read     read
		write    write
		conflict bool
	}{
		"a put":                   {get(10), put(10), true},
		"a put of an absent key":  {get(11), put(11), true},
		"a put after GetMany":     {getMany, put(10), true},
		"a delete":                {get(10), func(s *subject) { s.delete(keyOf(10)) }, true},
		"a range delete":          {get(200), func(s *subject) { s.deleteRange(bftree.Range{}) }, true},
		"a batch":                 {get(10), batch, true},
		"a put, then Compact":     {get(10), func(s *subject) { put(10)(s); reshape(s) }, true},
		"a phantom, forward":      {walk(forward, 2), put(11), true},
		"a phantom, backward":     {walk(backward, 2), put(19), true},
		"before the first key":    {walk(forward, 1), put(9), true},
		"after the last key":      {walk(backward, 99), put(9), true},
		"a counted range":         {count, put(151), true},
		"a first key in a bucket": {func(tx *bftree.Tx) error { return errorOf(tx.Buckets()) }, func(s *subject) { require(s.t, s.Bucket("b").Put(keyOf(1), nil)) }, true},

		"a neighbour":            {get(10), put(11), false},
		"splits and Compact":     {get(10), reshape, false},
		"past a forward walk":    {walk(forward, 2), put(13), false},
		"past a backward walk":   {walk(backward, 2), put(17), false},
		"past the range":         {walk(forward, 99), put(21), false},
		"past a counted range":   {count, put(300), false},
		"a key only written":     {blindPut, put(10), false},
		"a read of an own write": {func(tx *bftree.Tx) error { return errors.Join(blindPut(tx), get(10)(tx)) }, put(10), false},
		"the key in a bucket":    {get(10), func(s *subject) { require(s.t, s.Bucket("b").Put(keyOf(10), nil)) }, false},
	}
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		for name, c := range cases {
			t.Run(name, func(t *testing.T) {
				s := newSubject(t, opts)
				for i := 0; i < 400; i += 2 {
					s.put(keyOf(i), valueOf(i, 100))
				}
				tx, reader := s.begin(), s.begin()
				require(t, errors.Join(c.read(tx), tx.Put([]byte("result"), nil), get(10)(reader)))
				c.write(s)
				if err := tx.Commit(); c.conflict {
					wantError(t, err, bftree.ErrConflict)
				} else {
					require(t, err)
				}
				if stored, err := s.Has([]byte("result")); stored == c.conflict || err != nil {
					t.Errorf("stored: %v, %v", stored, err)
				}
				require(t, reader.Commit()) // It wrote nothing.
			})
		}
	})
}

func TestWriteSkewIsAConflict(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	first, second := s.begin(), s.begin()
	require(t, errors.Join(errorOf(first.Has([]byte("a"))), first.Put([]byte("b"), nil)))
	require(t, errors.Join(errorOf(second.Has([]byte("b"))), second.Put([]byte("a"), nil)))
	require(t, first.Commit())
	wantError(t, second.Commit(), bftree.ErrConflict)
	verifyRecords(t, recordsOf("b", ""), s)
}

// lengthen adds a byte to the value of key.
func lengthen(tx *bftree.Tx, key []byte) error {
	value, err := tx.Get(key)
	if err != nil {
		return err
	}
	return tx.Put(key, append(value, '+'))
}

func TestNoUpdateIsLost(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.put(keyOf(1), nil)
	var workers sync.WaitGroup
	for range 8 {
		workers.Go(func() {
			for range 50 {
				if err := s.Update(func(tx *bftree.Tx) error { return lengthen(tx, keyOf(1)) }); err != nil {
					t.Error(err)
				}
			}
		})
	}
	workers.Wait()
	if info, err := s.Stat(keyOf(1)); info.Size != 400 || err != nil {
		t.Errorf("%d of 400 updates are left: %v", info.Size, err)
	}
}

func TestUpdateGivesUpOnACertainConflict(t *testing.T) {
	for _, write := range []func(s *subject, value []byte) error{
		func(s *subject, value []byte) error { return s.Put(keyOf(1), value) },
		func(s *subject, value []byte) error {
			return s.Update(func(inner *bftree.Tx) error { return inner.Put(keyOf(1), value) })
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newSubject(t, bftree.Options{})
			attempts := 0
			err := s.Update(func(tx *bftree.Tx) error {
				if attempts++; attempts > 100 {
					return errors.New("still trying")
				}
				return errors.Join(errorOf(tx.Has(keyOf(1))), write(s, fmt.Append(nil, attempts)), tx.Put(keyOf(2), nil))
			})
			wantError(t, err, bftree.ErrConflict, "callback")
			s.put(keyOf(1), nil)
			s.verify()
		})
	}
}

func TestASlowUpdateIsNotStarved(t *testing.T) {
	const keys = 16
	for name, keyOfAttempt := range map[string]func(int) []byte{"the same key": func(int) []byte { return keyOf(0) }, "a new key each time": keyOf} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSubject(t, bftree.Options{Durability: bftree.NoLog})
				s.load(keys, 1)
				var fast sync.WaitGroup
				stop := make(chan struct{})
				for i := range keys {
					fast.Go(func() {
						for n := 0; ; n++ {
							select {
							case <-stop:
								return
							case <-time.After(7 * time.Millisecond):
							}
							if err := s.Put(keyOf(i), fmt.Append(nil, n)); err != nil {
								t.Error(err)
							}
						}
					})
				}
				attempts := 0
				err := s.Update(func(tx *bftree.Tx) error {
					if attempts++; attempts == keys {
						return errors.New("starved")
					}
					defer time.Sleep(50 * time.Millisecond)
					return lengthen(tx, keyOfAttempt(attempts))
				})
				close(stop)
				if fast.Wait(); err != nil || attempts == 1 {
					t.Errorf("after %d attempts: %v; want a conflict, and then success", attempts, err)
				}
			})
		})
	}
}
