package fasttier_test

import (
	"os"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
)

func TestHotspotIsServedAndFollowed(t *testing.T) {
	for name, flash := range map[string]*flashbuf.Config{"mini-pages": nil, "flash": {}} {
		t.Run(name, func(t *testing.T) {
			r := newFixture(t, func(o *bftree.Options) { o.Flash = flash })
			r.warmUp(0)
			r.wantWarm(0)
			r.warmUp(1)
			r.warmUp(1)
			r.wantWarm(1)
			info, err := os.Stat(r.fastPath())
			r.must(err)
			r.atMost("the file's size", float64(info.Size()), fastSize)
			r.atMost("the share in use", float64(r.tree.Stats().FastUsed)/fastSize, 0.85)
			r.wantWarnings("fast tier", 0)
		})
	}
}

func TestUniformReadsLeaveTheTierAlone(t *testing.T) {
	r := newFixture(t)
	r.slowShare(2*records, r.uniform)
	for range 3 {
		r.scan(0, records)
	}
	if s := r.tree.Stats(); s.FastUsed != 0 || s.FastReads != 0 || s.FastWrites != 0 {
		t.Errorf("the tier was used: %+v", s)
	}
}

func TestColdEntriesStopCostingReads(t *testing.T) {
	r := newFixture(t)
	r.warmUp(0)
	r.slowShare(3*records, r.uniform)
	before := r.tree.Stats()
	r.slowShare(5000, r.uniform)
	after := r.tree.Stats()
	wasted := float64(after.FastReads-before.FastReads) - float64(after.FastHits-before.FastHits)
	r.atMost("wasted fast reads a get", wasted/5000, 0.03)
}

func TestAmpleTierTakesUniformReads(t *testing.T) {
	r := newFixture(t, func(o *bftree.Options) { o.FastSize = 20 * fastSize })
	next := -1
	r.slowShare(records, func() int { next++; return next })
	r.atMost("the share of gets that read a leaf", r.slowShare(2000, r.uniform), 0.01)
}

func TestHotSetSurvives(t *testing.T) {
	for name, disturb := range map[string]func(*fixture){
		"a full scan": func(r *fixture) { r.scan(0, records) },
		"updates": func(r *fixture) {
			for i := range hotCount {
				r.put(hot(0, i))
				r.put(r.uniform())
			}
		},
		"splits and Compact": func(r *fixture) {
			for range records / 4 {
				r.must(r.tree.Put(append(keyOf(r.uniform()), 1), valueOf(0, 0)))
			}
			r.must(r.tree.Compact(r.Context()))
			if r.tree.Stats().Splits == 0 {
				r.Error("no leaf was split")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newFixture(t)
			r.warmUp(0)
			disturb(r)
			r.atMost("the share of gets that read a leaf", r.slowShare(hotCount/2, r.hotspot(0)), 0.09)
		})
	}
}

func TestHotSetSurvivesJoins(t *testing.T) {
	r := newFixture(t)
	r.warmUp(0)
	isHot := make([]bool, records)
	for i := range hotCount {
		isHot[hot(0, i)] = true
	}
	for i := range records {
		if !isHot[i] && i%8 != 0 {
			r.must(r.tree.Delete(keyOf(i)))
		}
	}
	if r.must(r.tree.Compact(t.Context())); r.tree.Stats().Joins == 0 {
		t.Error("no leaves were joined")
	}
	next := -1
	r.atMost("the share of gets that read a leaf", r.slowShare(hotCount, func() int { next++; return hot(0, next) }), 0.08)
}

func TestRecordsHotInMemoryAreRetained(t *testing.T) {
	const few = 100
	r := newFixture(t, func(o *bftree.Options) { o.Tuning.PromotionRate = 1 })
	// These enter memory before the tier has seen any skew, and then never miss.
	next := -1
	favourite := func() int { next++; return hot(1, next%few) }
	r.slowShare(4*few, favourite)
	for range 40 {
		r.slowShare(100, r.hotspot(0))
		r.slowShare(few, favourite)
	}
	// Only records that are used again can push them out.
	for i := range 3 * hotCount {
		r.slowShare(3, func() int { return hot(0, i%hotCount) })
	}
	before := r.tree.Stats().Hits
	r.atMost("the share of gets that read a leaf", r.slowShare(few, favourite), 0.3)
	r.atMost("gets still served by memory", float64(r.tree.Stats().Hits-before), few/2)
}

func TestScannedLeavesArePromotedAndDemoted(t *testing.T) {
	const first, count = 9000, hotCount
	r := newFixture(t)
	cold := r.scan(first, count)
	if r.scan(first, count); r.tree.Stats().FastWrites != 0 {
		t.Error("leaves were promoted before any read could have been saved")
	}
	for range 10 {
		r.scan(first, count)
	}
	r.atMost("the share of leaves still read", r.scan(first, count)/cold, 0.1)
	r.atMost("the share of gets that read a leaf", r.slowShare(200, func() int { return first + r.rand.IntN(count) }), 0.1)

	rewrite := func() {
		for i := first; i < first+count; i += 5 {
			r.put(i)
		}
		r.must(r.tree.Compact(t.Context()))
	}
	// Leaves that memory has served all along have had no reason to be promoted.
	inMemory := float64(r.tree.Stats().CachedLeaves)
	rewrite()
	r.atMost("the share of promoted leaves read after a rewrite", (r.scan(first, count)-inMemory)/(cold-inMemory), 0.1)
	promoted := r.tree.Stats().FastUsed
	for range 15 {
		rewrite()
	}
	r.atMost("the share still promoted after many", float64(r.tree.Stats().FastUsed)/float64(promoted), 0.5)
	r.scan(first, count)
}

func TestGetManyAndSnapshotsUseTheTier(t *testing.T) {
	r := newFixture(t)
	r.warmUp(0)
	snapshot, err := r.tree.Snapshot()
	r.must(err)
	keys := make([][]byte, hotCount)
	for i := range keys {
		keys[i] = keyOf(hot(0, i))
	}
	// leafReads checks that every hot record has a version.
	leafReads := func(getMany func([][]byte) ([][]byte, error), version uint64) float64 {
		before := r.tree.Stats().LeafReads
		values, err := getMany(keys)
		r.must(err)
		for i, value := range values {
			r.must(mismatch(hot(0, i), value, version))
		}
		return float64(r.tree.Stats().LeafReads - before)
	}
	r.atMost("leaves read by the tree", leafReads(r.tree.GetMany, 0), hotCount/20)
	r.atMost("leaves read by the snapshot", leafReads(snapshot.GetMany, 0), hotCount/20)

	for i := range hotCount {
		r.put(hot(0, i))
	}
	r.must(r.tree.Compact(t.Context()))
	r.warmUp(0)
	leafReads(snapshot.GetMany, 0)
	r.atMost("leaves read by the tree after the snapshot's reads", leafReads(r.tree.GetMany, 1), hotCount/20)
	r.must(snapshot.Close())
}
