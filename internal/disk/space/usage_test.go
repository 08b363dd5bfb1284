package space

import (
	"math/rand/v2"
	"testing"

	"github.com/gobftree/go-bftree/mapping"
)

func TestASharedSlotIsUsedUntilItsLastValueGoes(t *testing.T) {
	runs := []Run{{1, 2}, {2, 1}, {2, 3}, {4, 2}, {5, 1}}
	for seed := range uint64(50) {
		var u Usage
		uses, random := map[mapping.Slot]int{}, rand.New(rand.NewPCG(seed, 0))
		for _, step := range []int{1, -1} {
			for _, i := range random.Perm(len(runs)) {
				var changed Run
				before := u.Len()
				if step > 0 {
					changed, _ = u.Use(runs[i])
				} else {
					changed = u.Unuse(runs[i])
				}
				for slot := runs[i].Start; slot <= runs[i].Last(); slot++ {
					uses[slot] += step
				}
				for slot, count := range uses {
					if u.Has(slot) != (count > 0) || u.SharesOf(slot) != max(count-1, 0) || u.Len() != before+int64(step)*int64(changed.Count) {
						t.Fatalf("seed %d: slot %d has %d uses, but the usage is %+v", seed, slot, count, u)
					}
				}
			}
		}
	}
}

func TestAHeldRunIsFreedOnlyAtTheEndOfTheHold(t *testing.T) {
	var m Map
	run, _ := m.Reserve(4)
	m.Hold(run)
	m.Commit(Run{1, 2}, 1)
	m.Release(Run{1, 2}, 1, 1)
	if m.Commit(Run{2, 2}, 1); m.FirstFree() != 5 {
		t.Errorf("slot %d is free during the hold", m.FirstFree())
	}
	if m.EndHold(1, 1); m.FirstFree() != 1 || m.End() != 3 || m.Live() != 2*SlotSize || m.Pinned() != 0 {
		t.Errorf("first free %d, end %d, live %d, pinned %d", m.FirstFree(), m.End(), m.Live(), m.Pinned())
	}
}

// The caller of EndHold may have read its epoch before a cut was taken and the value was deleted.
func TestTheEndOfAHoldSparesWhatALaterPinNeeds(t *testing.T) {
	var m Map
	run, _ := m.Reserve(2)
	m.Hold(run)
	m.Commit(run, 1)
	m.Pin(1, Snapshot)
	m.Release(run, 1, 2)
	if m.EndHold(1, 1); m.FirstFree() != 3 {
		t.Errorf("slot %d is free under the pin", m.FirstFree())
	}
	if m.Unpin(1); m.FirstFree() != 1 {
		t.Errorf("the first free slot is %d, want 1", m.FirstFree())
	}
}

func TestHolesFindTheLowestRun(t *testing.T) {
	var (
		h     holes
		busy  Set
		taken []Run
	)
	random := rand.New(rand.NewPCG(1, 0))
	for step := range 5000 {
		if len(taken) > 0 && random.IntN(100) < 30+step/500%2*35 { // The set grows and shrinks by turns.
			i := random.IntN(len(taken))
			busy.Remove(taken[i])
			h.freed(&busy, taken[i])
			taken = append(taken[:i], taken[i+1:]...)
			continue
		}
		count, want := 1+random.Uint32N(1<<random.IntN(12)), uint64(1)
		for run := range busy.Runs() {
			if uint64(run.Start) >= want+uint64(count) {
				break
			}
			want = run.end()
		}
		if got := h.find(&busy, count); got != want {
			t.Fatalf("step %d: %d slots at %d, want %d", step, count, got, want)
		}
		taken = append(taken, Run{mapping.Slot(want), count})
		busy.Add(taken[len(taken)-1])
	}
}

func TestSmallHolesAreSearchedOnce(t *testing.T) {
	const count = 100_000
	var h holes
	var busy Set
	for i := range mapping.Slot(count) {
		busy.Add(One(2*i + 2))
	}
	end := h.find(&busy, 18)
	// Only a second search could find a hole of which h has not been told.
	hidden := Run{count, 18}
	if busy.Remove(hidden); end != 2*count+1 || h.find(&busy, 18) != end {
		t.Errorf("found %d, and then %d", end, h.find(&busy, 18))
	}
	h.freed(&busy, hidden)
	unknown := 0
	for _, bound := range h.shorterThan[:2*count/regionSlots] {
		if bound == 0 {
			unknown++
		}
	}
	if got := h.find(&busy, 18); got != count-1 || unknown > 2 {
		t.Errorf("found %d, with %d regions to search again", got, unknown)
	}
}
