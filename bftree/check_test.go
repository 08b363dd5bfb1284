package bftree_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

// newDamaged returns a store that has been damaged while it was closed. The damage is given its
// file, and an earlier state of that.
func newDamaged(t *testing.T, damage func(now, earlier []byte)) *subject {
	t.Helper()
	opts := bftree.Options{CacheSize: smallestCache, Durability: bftree.NoLog}
	s := openSubject(t, t.TempDir(), opts)
	s.load(1000, 50)
	earlier := readFiles(t, s.dir)[storeFile]
	for i := range 1000 {
		s.put(keyOf(i), valueOf(-i, 50))
	}
	s.put(keyOf(999), valueOf(1, largeValue))
	require(t, s.Compact(t.Context()))
	s.verify()
	require(t, s.Close())
	editFile(t, filepath.Join(s.dir, storeFile), func(now []byte) { damage(now, []byte(earlier)) })
	damaged := openSubject(t, s.dir, opts)
	damaged.want = slices.Clone(s.want)
	return damaged
}

func TestDamageIsFoundAndNeverRead(t *testing.T) {
	var places []string // what a finding must say of the slots that were harmed
	offsetOf := func(file, value []byte) int { return bytes.Index(file, value) / pageSize * pageSize }
	victim := func(file, value []byte) []byte {
		places = append(places, fmt.Sprintf("%s at offset %d:", storeFile, offsetOf(file, value)))
		return file[offsetOf(file, value):][:pageSize]
	}
	first, second := valueOf(-100, 50), valueOf(-400, 50)
	for name, c := range map[string]struct {
		damage func(now, earlier []byte)
		word   string
	}{
		"misplaced leaf": {func(now, _ []byte) { copy(victim(now, first), now[offsetOf(now, second):]) }, "misplaced"},
		"stale leaf":     {func(now, old []byte) { at := offsetOf(now, first); copy(victim(now, first), old[at:]) }, "stale"},
		"two leaves":     {func(now, _ []byte) { victim(now, first)[99]++; clear(victim(now, second)) }, "checksum"},
		"value":          {func(now, _ []byte) { victim(now, valueOf(1, largeValue))[pageSize-1]++ }, "checksum"},
	} {
		t.Run(name, func(t *testing.T) {
			places = nil
			s := newDamaged(t, c.damage)
			wantError(t, s.Check(t.Context()), bftree.ErrCorrupt, append(places, c.word)...)

			refused := 0
			for key, want := range s.want.All {
				if got, err := s.Get(key); errors.Is(err, bftree.ErrCorrupt) {
					refused++
				} else if err != nil || !bytes.Equal(got, want) {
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
