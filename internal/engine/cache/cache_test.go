package cache_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
)

// tooLarge returns a fixture whose leaves do not fit in its buffer.
func tooLarge(t *testing.T, o enginetest.Options) *enginetest.Fixture {
	o.BufferSize = 128 << 10
	return enginetest.Cold(t, 4000, o)
}

func TestAStoreThatFitsIsCachedInWholeLeaves(t *testing.T) {
	f := enginetest.Cold(t, 100, enginetest.Options{})
	if first, next := f.Get(enginetest.Key(0)), f.Get(enginetest.Key(1)); first != 1 || next != 0 {
		t.Fatalf("a key took %d reads, and its neighbour %d", first, next)
	}
}

func TestALargerStoreIsCachedInRecordsAndFilters(t *testing.T) {
	f := tooLarge(t, enginetest.Options{})
	var reads []uint64
	for _, key := range []string{"key000000", "key000000", "key000001", "key000001 absent", "key000002 absent"} {
		reads = append(reads, f.Get([]byte(key)))
	}
	if want := []uint64{1, 0, 1, 1, 0}; !slices.Equal(reads, want) {
		t.Fatalf("the reads were %v, want %v", reads, want)
	}
}

func TestACrowdedBufferAdmitsAtThePromotionRate(t *testing.T) {
	for rate, want := range map[float64]uint64{0: 1, 1: 0} {
		f := tooLarge(t, enginetest.Options{PromotionRate: rate})
		for i := 0; !f.Buffer.Crowded(); i++ {
			f.Get(enginetest.Key(i))
		}
		f.Get(enginetest.Key(3999))
		if got := f.Get(enginetest.Key(3999)); got != want {
			t.Errorf("at the rate %v, a second Get took %d reads", rate, got)
		}
	}
}

func TestACandidateFromBeforeAMergeIsNotPromoted(t *testing.T) {
	f, key, s := tooLarge(t, enginetest.Options{}), enginetest.Key(7), leaf.NewScratch()
	defer s.Release()
	var candidate cache.Candidate
	f.WithLeaf(7, func(l *leaf.Leaf) {
		f.Tree.Locate(key, &s.Span)
		record, err := l.ReadRecord(key, nil, s)
		enginetest.Must(t, err)
		candidate = f.Cache.AfterGet(l, record)
	})
	f.Put(7, 100)
	f.MergeAll()
	f.WithLeaf(7, func(l *leaf.Leaf) {
		l.Detach()
		f.Cache.Promote(l, key, candidate, s)
	})
	if f.Get(key) != 1 || !candidate.Wanted() {
		t.Fatal("the record was cached, or was no candidate")
	}
}

func TestAgeingDropsColdRecordsAndCoolsWarmOnes(t *testing.T) {
	f := tooLarge(t, enginetest.Options{})
	for _, i := range []int{0, 1, 1} {
		f.Get(enginetest.Key(i))
	}
	f.WithLeaf(0, func(l *leaf.Leaf) {
		f.Cache.Evict(l, buffer.Move)
		if l.Mini.Len() != 2 {
			t.Fatalf("a move kept %d records", l.Mini.Len())
		}
		f.Cache.Evict(l, buffer.Age)
		if _, known := l.Search(enginetest.Key(1)); known != leaf.Recorded || l.Mini.Len() != 1 {
			t.Fatal("want only the record that was read twice")
		}
		if _, merge := f.Cache.Evict(l, buffer.Age); merge || l.Mini != nil {
			t.Fatal("a record outlived two sweeps with no read")
		}
	})
}

func TestEvictNeverDropsDirtyRecords(t *testing.T) {
	for _, neverMerge := range []bool{false, true} {
		f := enginetest.Cold(t, 100, enginetest.Options{NeverMerge: neverMerge})
		for _, action := range []buffer.Action{buffer.Age, buffer.Evict} {
			f.Put(0, 200+int(action))
			f.WithLeaf(0, func(l *leaf.Leaf) {
				_, merge := f.Cache.Evict(l, action)
				if parked := l.Block() == 0; !l.Dirty() || parked != neverMerge || merge == neverMerge {
					t.Errorf("NeverMerge %v, action %d: dirty %v, parked %v, merge %v", neverMerge, action, l.Dirty(), parked, merge)
				}
			})
		}
	}
}

func TestNeverMergeOverfillsTheBufferWithNoWrite(t *testing.T) {
	f := tooLarge(t, enginetest.Options{NeverMerge: true})
	for i := 0; i < 4000; i += 2 {
		f.Put(i, 100)
	}
	if writes, evictions := f.File.LeafWrites.Load(), f.Counters.Evictions.Load(); writes > 0 || evictions == 0 {
		t.Fatalf("%d evictions wrote %d leaves", evictions, writes)
	}
	f.Verify()
}

func TestPromotionSlowsWhileItGainsNothingAndResumesForAHotSet(t *testing.T) {
	const keys = 60_000
	f := enginetest.Cold(t, keys, enginetest.Options{BufferSize: 2 << 20, PromotionRate: 1, Throttled: true})
	random, counters := rand.New(rand.NewPCG(1, 0)), f.Counters
	promotedShare := func(gets, among int) float64 {
		promotions, misses := counters.Promotions.Load(), counters.Misses.Load()
		for range gets {
			f.Get(enginetest.Key(random.IntN(among) * (keys / among)))
		}
		return float64(counters.Promotions.Load()-promotions) / float64(counters.Misses.Load()-misses)
	}
	for round := 0; promotedShare(5000, keys) > 0.2; round++ {
		if round == 200 {
			t.Fatal("under uniform keys, promotion never slowed")
		}
	}
	for round := 0; promotedShare(500, keys/10) < 0.9; round++ {
		if round == 60 {
			t.Fatal("for a new hot set, promotion never resumed")
		}
	}
}
