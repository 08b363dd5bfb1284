package cut

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

func TestEachCutSeesItsOwnMoment(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			m := newModel(t, 1+random.IntN(6), []int{4, 1500}[seed%2]) // Long values fill a chain.
			var cuts []moment
			for range 400 {
				switch id, choice := random.IntN(len(m.now)), random.IntN(20); {
				case choice < 2:
					cuts = append(cuts, m.take())
				case choice < 4 && len(cuts) > 0:
					i := random.IntN(len(cuts))
					cuts[i].Release()
					cuts = slices.Delete(cuts, i, i+1)
				case choice < 6:
					m.merge(id)
				case choice < 8:
					m.write(id, random.IntN(keysPerLeaf), minipage.Tombstone)
				default:
					m.write(id, random.IntN(keysPerLeaf), minipage.Insert)
				}
				for _, c := range cuts {
					m.verify(c)
				}
			}
			for _, c := range cuts {
				c.Release()
			}
			m.verifyAllIsGivenBack()
		})
	}
}

func TestUndoRecordsBecomeImagesAndSpill(t *testing.T) {
	m := newModel(t, 1500, 1000)
	var cuts []moment
	for round := range 4 {
		for id := range m.now {
			m.write(id, round%2, minipage.Insert)
			m.write(id, 2, minipage.Insert)
		}
		if round == 2 && !m.undo.overBudget() {
			t.Fatal("the undo records stay within their budget")
		}
		if round >= 2 {
			if m.must(m.Spill()); m.NeedsSpill() || m.spool.file.Slots.End() == 0 {
				t.Fatal("Spill spilled nothing, or too little")
			}
		}
		cuts = append(cuts, m.take())
	}
	for _, i := range []int{1, 2, 0, 0} {
		for _, c := range cuts {
			m.verify(c)
		}
		cuts[i].Release()
		cuts = slices.Delete(cuts, i, i+1)
	}
	m.verifyAllIsGivenBack()
}

func TestChangeKnowsTheKeysUntilAnImage(t *testing.T) {
	m := newModel(t, 1, 4)
	m.write(0, 0, minipage.Insert)
	c := m.take()
	change := func(key byte) Change { return c.CheckKeys(m.leaf(0), func(k []byte) bool { return k[0] == key }) }
	if m.write(0, 1, minipage.Insert); change(0) != Unchanged || change(1) != Written {
		t.Errorf("after a write, the changes are %d and %d", change(0), change(1))
	}
	m.merge(0)
	if change(0) != Unknown || change(1) == Unchanged {
		t.Errorf("after a merge, the changes are %d and %d", change(0), change(1))
	}
}

func TestACutIsSharedUntilAWriteOrATimeLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel(t, 1, 4)
		c := m.Take(nil)
		if m.Share() != c || !c.Current() || c.Release() || c.Release() {
			t.Fatal("a new cut was not shared, or closed with its readers")
		}
		if time.Sleep(2 * shareFor); m.Share() != nil || m.OldestAge() != 0 {
			t.Fatal("an old cut was shared, or counted with no reader")
		}
		c = m.Take(nil)
		time.Sleep(time.Millisecond)
		if m.write(0, 0, minipage.Insert); m.Share() != nil || c.Current() || m.OldestAge() != time.Millisecond || !c.Release() {
			t.Fatal("a write did not end the sharing")
		}
		m.verifyAllIsGivenBack()
	})
}

func TestACheckpointKeepsOnlyTheLeavesThatItHasNotPassed(t *testing.T) {
	const taken, skipped, waiting, abandoned = 0, 1, 2, 3
	m := newModel(t, 4, 4)
	for id := range m.now {
		m.write(id, 0, minipage.Insert)
	}
	c, want := m.TakeCheckpoint(nil), slices.Clone(m.now)
	take := func(id int) {
		changed := c.LastChange(m.leaf(id))
		state, changes, err := c.ReadLeaf(m.leaf(id), new([]byte))
		if got := m.read(state.Disk, changes); err != nil || got != want[id] || changed != c.Epoch || state.Changed != c.Epoch {
			t.Errorf("leaf %d is %v of epoch %d, want %v: %v", id, got, changed, want[id], err)
		}
	}
	take(taken)
	c.SkipLeaf(skipped)
	for id := range m.now {
		m.write(id, 0, minipage.Insert)
		m.merge(id)
	}
	for id := range m.now {
		if saved := c.registry.saved.At(mapping.PageID(id)).blob != (blob{}); saved != (id == abandoned || id == waiting) {
			t.Errorf("leaf %d is saved: %v", id, saved)
		}
	}
	take(waiting)
	c.Release()
	m.verifyAllIsGivenBack()
}
