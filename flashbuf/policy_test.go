package flashbuf

import (
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/buffer"
)

// nextRound runs a round that aims at goal bytes, however full the buffer is.
func (e *fakeEngine) nextRound(goal int64) (owners []buffer.Owner, action buffer.Action) {
	e.t.Helper()
	e.mu.Lock()
	defer e.mu.Unlock()
	units, action := e.chooser.choose(goal)
	for _, r := range units {
		owners = append(owners, e.heap.header(r).owner)
	}
	if err := e.evictLocked(units, action, e.evict); err != nil {
		e.t.Fatal(err)
	}
	return owners, action
}

func (e *fakeEngine) expectRound(goal int64, action buffer.Action, owners ...buffer.Owner) {
	e.t.Helper()
	if gotOwners, gotAction := e.nextRound(goal); gotAction != action || !slices.Equal(gotOwners, owners) {
		e.t.Fatalf("the round has action %d on %v, want %d on %v", gotAction, gotOwners, action, owners)
	}
}

// withUnits stores leaves 0, 1, ... in that order, in blocks of one size.
func withUnits(t *testing.T, c Config, units ...buffer.Unit) *fakeEngine {
	e := newFakeEngine(t, 1<<20, c, len(units))
	for owner, unit := range units {
		e.store(buffer.Owner(owner), 1000, unit)
	}
	return e
}

func TestLRUFollowsUseAlone(t *testing.T) {
	e := withUnits(t, Config{Policy: LRU}, semiClean, clean, semiClean, clean, clean)
	e.Touch(e.leaves[1].block)
	e.tryStore(2, 2000, semiClean, buffer.Normal) // a move is not a use
	e.expectRound(2000, buffer.Evict, 0, 2)
	for _, owner := range []buffer.Owner{3, 4, 1} {
		e.expectRound(1, buffer.Evict, owner)
	}
}

func TestCFLRUTakesCleanLeavesOnlyFromTheWindow(t *testing.T) {
	units := []buffer.Unit{semiClean, semiClean, clean, semiClean, semiClean, semiClean, semiClean, clean}
	e := withUnits(t, Config{Policy: CFLRU}, units...)
	e.expectRound(2000, buffer.Evict, 2)
	e.expectRound(2000, buffer.Evict, 0, 1)

	e = withUnits(t, Config{Policy: CFLRU, Window: 1}, units...)
	e.expectRound(2000, buffer.Evict, 2, 7)
}

func TestCommittedUnitJoinsTheCleanList(t *testing.T) {
	e := withUnits(t, Config{Policy: CFLRU, Window: 1}, semiClean, semiClean)
	e.tryStore(1, 1000, clean, buffer.Normal)
	e.expectRound(1, buffer.Evict, 1)
}

func TestCFDCWritesTheDensestClusterInOrder(t *testing.T) {
	var units []buffer.Unit
	for _, slot := range []uint32{5, 60, 131, 700, 130, 132} {
		units = append(units, buffer.Unit{State: buffer.SemiClean, Writes: 1, Slot: slot})
	}
	e := withUnits(t, Config{Policy: CFDC, Window: 1}, append(units, clean)...)
	e.expectRound(1, buffer.Evict, 6)
	e.expectRound(1, buffer.Evict, 4, 2, 5)
}

func TestLSLRUDropsCleanPartsBeforeItWrites(t *testing.T) {
	e := withUnits(t, Config{Window: 1}, dirty, semiClean, clean)
	e.expectRound(leafBytes, buffer.DropClean, 1, 2)
	if u := e.Usage(); u.DirtyUnits != 2 || u.CleanDrops != 2 || u.EvictionCommits != 0 || e.commits.Load() != 0 {
		t.Fatalf("after dropping clean parts: %+v", u)
	}
	e.expectRound(leafBytes, buffer.Evict, 0)
	if u := e.Usage(); u.DirtyUnits != 1 || u.EvictionCommits != 1 {
		t.Fatalf("after a commit: %+v", u)
	}
}

func TestLSLRUCommitsAUnitWithNothingToDrop(t *testing.T) {
	e := withUnits(t, Config{}, semiClean)
	e.leaves[0].unit = dirty // so the engine leaves it alone
	e.expectRound(1, buffer.DropClean, 0)
	e.expectRound(1, buffer.Evict, 0)
}

func TestLSLRUAvoidsSplits(t *testing.T) {
	e := newFakeEngine(t, 1<<20, Config{Window: 1}, 3)
	e.store(0, 500, buffer.Unit{State: buffer.Dirty, Writes: 3})
	e.store(1, 200, dirty)
	e.store(2, 400, dirty)
	e.expectRound(100, buffer.Evict, 2)
}

func TestLSLRULooksAtBoundedCandidatesInTurn(t *testing.T) {
	const large = maxCandidates + 10
	e := newFakeEngine(t, 1<<20, Config{Window: 1}, 4*maxCandidates)
	for owner := range buffer.Owner(len(e.leaves)) {
		size := buffer.Size(changeBytes)
		if owner == large {
			size = 2000
		}
		e.store(owner, size, dirty)
	}
	if owners, _ := e.nextRound(1); len(owners) != 1 || owners[0] >= maxCandidates {
		t.Fatalf("the first round took %v, want one of the %d oldest", owners, maxCandidates)
	}
	e.expectRound(1, buffer.Evict, large)
}
