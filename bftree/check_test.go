package bftree_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

// newDamaged returns a store whose third leaf, or whose large value, has been
// damaged while it was closed. The damage is given that file, and an earlier state of it.
func newDamaged(t *testing.T, name string, damage func(now, earlier []byte)) *subject {
	t.Helper()
	opts := bftree.Options{CacheSize: smallestCache, Durability: bftree.NoLog}
	s := openSubject(t, t.TempDir(), opts)
	s.load(1000, 50)
	earlier := readFiles(t, s.dir)[name]
	for i := range 1000 {
		s.put(keyOf(i), valueOf(-i, 50))
	}
	s.put(keyOf(999), valueOf(1, largeValue))
	require(t, s.Compact(t.Context()))
	s.verify()
	require(t, s.Close())
	editFile(t, filepath.Join(s.dir, name), func(now []byte) { damage(now, []byte(earlier)) })
	damaged := openSubject(t, s.dir, opts)
	damaged.want = s.want
	return damaged
}

func slot(file []byte, i int) []byte { return file[i*pageSize:][:pageSize] }

func TestDamageIsFoundAndNeverRead(t *testing.T) {
	const leaves, values = "bftree.leaves", "bftree.values"
	at := func(file string, slot int) string { return fmt.Sprintf("%s at offset %d:", file, slot*pageSize) }
	for name, c := range map[string]struct {
		file   string
		damage func(now, earlier []byte)
		words  []string
	}{
		"misplaced leaf": {leaves, func(now, _ []byte) { copy(slot(now, 2), slot(now, 3)) }, []string{at(leaves, 2), "misplaced"}},
		"stale leaf":     {leaves, func(now, old []byte) { copy(slot(now, 2), slot(old, 2)) }, []string{at(leaves, 2), "stale"}},
		"two leaves":     {leaves, func(now, _ []byte) { slot(now, 2)[99]++; clear(slot(now, 7)) }, []string{at(leaves, 2), at(leaves, 7)}},
		"value":          {values, func(now, _ []byte) { now[largeValue-1]++ }, []string{at(values, 0), "checksum"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newDamaged(t, c.file, c.damage)
			wantError(t, s.Check(t.Context()), bftree.ErrCorrupt, c.words...)

			refused := 0
			for key, want := range s.want {
				if got, err := s.Get([]byte(key)); errors.Is(err, bftree.ErrCorrupt) {
					refused++
				} else if err != nil || !bytes.Equal(got, []byte(want)) {
					t.Fatalf("Get(%q) = %.20q, %v", key, got, err)
				}
			}
			if refused == 0 || refused > len(s.want)/5 {
				t.Errorf("%d of %d keys are unreadable", refused, len(s.want))
			}

			backup, _ := simulatedDir(t)
			wantError(t, s.Backup(t.Context(), backup), bftree.ErrCorrupt)
			wantError(t, errorOf(bftree.Open(backup, nil)), bftree.ErrCorrupt, "never finished")
		})
	}
}

func TestACancelledCheckFindsNothing(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(1000, 50)
	err := s.Check(cancelAfter(t, 100))
	if wantError(t, err, context.Canceled); errors.Is(err, bftree.ErrCorrupt) || s.Stats().Snapshots != 0 {
		t.Errorf("got %v, and %d snapshots stay open", err, s.Stats().Snapshots)
	}
}

// countdown is a context that ends at a certain step of the work, not at a time.
type countdown struct {
	context.Context
	left   int
	cancel context.CancelFunc
}

// cancelAfter returns a context that is cancelled once Err has been called that often.
func cancelAfter(t *testing.T, calls int) context.Context {
	ctx, cancel := context.WithCancel(t.Context())
	return &countdown{ctx, calls, cancel}
}

func (c *countdown) Err() error {
	if c.left--; c.left < 0 {
		c.cancel()
	}
	return c.Context.Err()
}
