package bftree_test

import (
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

// withScatteredChanges returns a tree with one unmerged write in every so many keys.
func withScatteredChanges(t *testing.T, count, every int) *subject {
	s := newSubject(t, bftree.Options{Durability: bftree.NoLog})
	s.load(count, 100)
	for i := 0; i < count; i += every {
		s.put(keyOf(i), valueOf(i, 16))
	}
	return s
}

// The blocks of small mini-pages take far more than their bytes in a checkpoint.
func TestReadOnlyOpenWithChangesThatOverfillTheCache(t *testing.T) {
	s := withScatteredChanges(t, 56_000, 40)
	s.reopen(bftree.Options{ReadOnly: true, CacheSize: smallestCache})
	s.verify()
	if stats := s.Stats(); stats.Merges > 0 || stats.CacheSize != smallestCache || stats.CacheUsed > smallestCache {
		t.Errorf("%d merges, and %d bytes used in a cache of %d", stats.Merges, stats.CacheUsed, stats.CacheSize)
	}
}

// What a read-only store merges stays in memory, at a page for each leaf.
func TestReadOnlyReadsCauseNoMerges(t *testing.T) {
	const count = 40_000
	s := withScatteredChanges(t, count, 40)
	s.reopen(bftree.Options{ReadOnly: true, CacheSize: 2 << 20, Tuning: bftree.Tuning{PromotionRate: 1}})
	for _, i := range shuffled(count) {
		verifyKey(t, s.want, s, keyOf(i))
	}
	if stats := s.Stats(); stats.Evictions == 0 || stats.Merges > 0 {
		t.Errorf("%d evictions merged %d mini-pages; want some, and none", stats.Evictions, stats.Merges)
	}
}
