package space

import (
	"maps"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gobftree/go-bftree/mapping"
)

func (r Run) slots() (slots []mapping.Slot) {
	for i := range mapping.Slot(r.Count) {
		slots = append(slots, r.Start+i)
	}
	return slots
}

func (s *Set) slots() (slots []mapping.Slot) {
	for run := range s.Runs() {
		slots = append(slots, run.slots()...)
	}
	return slots
}

func TestSetFollowsTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var set, other Set
		model := map[mapping.Slot]bool{}
		for range 12 {
			run := Run{mapping.Slot(rapid.IntRange(1, 300).Draw(t, "start")), rapid.Uint32Range(1, 130).Draw(t, "count")}
			fresh := !slices.ContainsFunc(run.slots(), func(s mapping.Slot) bool { return model[s] })
			switch rapid.IntRange(0, 3).Draw(t, "operation") {
			case 0:
				set.Remove(run)
			case 1:
				other = Set{}
				other.Add(run)
				set = *set.Minus(&other)
			default:
				if set.Add(run) != fresh {
					t.Fatalf("Add(%v) = %v", run, !fresh)
				}
				for _, slot := range run.slots() {
					model[slot] = true
				}
				run.Count = 0
			}
			for _, slot := range run.slots() {
				delete(model, slot)
			}
			want := slices.Sorted(maps.Keys(model))
			if got := set.slots(); !slices.Equal(got, want) || set.Last() != slices.Max(append(want, 0)) {
				t.Fatalf("the set is %v up to %d, want %v", got, set.Last(), want)
			}
		}
	})
}

// A lifetime is a run's part in the model: it is live in the epochs [birth, death).
type lifetime struct {
	run          Run
	birth, death mapping.Epoch
}

const alive = mapping.Epoch(math.MaxUint64)

// machine applies the rule in the package comment by brute force, beside a Map.
type machine struct {
	Map
	now   mapping.Epoch
	lives []lifetime
	pins  map[mapping.Epoch]Holder
}

func (m *machine) needs(holder Holder, l lifetime) bool {
	for epoch, h := range m.pins {
		if h == holder && l.birth <= epoch && epoch < l.death {
			return true
		}
	}
	return false
}

func (m *machine) busy(l lifetime) bool {
	return l.death == alive || m.needs(Snapshot, l) || m.needs(Checkpoint, l)
}

func (m *machine) reserve(t *rapid.T) {
	want := Run{Start: 1, Count: rapid.SampledFrom([]uint32{1, 1, 2, 5, 16, 70}).Draw(t, "count")}
	for slices.ContainsFunc(m.lives, func(l lifetime) bool {
		return uint64(l.run.Start) < want.end() && uint64(want.Start) < l.run.end() && m.busy(l)
	}) {
		want.Start++
	}
	if got, err := m.Reserve(want.Count); got != want || err != nil {
		t.Fatalf("Reserve = %v, %v; the lowest free run is %v", got, err, want)
	}
	if rapid.IntRange(0, 4).Draw(t, "cancel") == 4 {
		m.Cancel(want)
		return
	}
	m.Commit(want, m.now)
	m.lives = append(m.lives, lifetime{want, m.now, alive})
}

func (m *machine) release(t *rapid.T) {
	if len(m.lives) == 0 {
		t.Skip()
	}
	if l := &m.lives[rapid.IntRange(0, len(m.lives)-1).Draw(t, "run")]; l.death == alive {
		l.death = m.now
		m.Release(l.run, l.birth, l.death)
	}
}

func (m *machine) pin(t *rapid.T) {
	m.pins[m.now] = rapid.SampledFrom([]Holder{Snapshot, Checkpoint}).Draw(t, "holder")
	m.Pin(m.now, m.pins[m.now])
	m.now++
}

func (m *machine) unpin(t *rapid.T) {
	if len(m.pins) == 0 {
		t.Skip()
	}
	epoch := rapid.SampledFrom(slices.Sorted(maps.Keys(m.pins))).Draw(t, "epoch")
	m.Unpin(epoch)
	delete(m.pins, epoch)
}

func (m *machine) check(t *rapid.T) {
	var live, pinned, pendingFree int64
	for _, l := range m.lives {
		switch size := int64(l.run.Count) * SlotSize; {
		case l.death == alive:
			live += size
		case m.needs(Snapshot, l):
			pinned += size
		case m.needs(Checkpoint, l):
			pendingFree += size
		}
	}
	if m.Live() != live || m.Pinned() != pinned || m.PendingFree() != pendingFree {
		t.Fatalf("live, pinned and pending free are %d, %d, %d; want %d, %d, %d", m.Live(), m.Pinned(), m.PendingFree(), live, pinned, pendingFree)
	}
}

func TestASlotIsFreeExactlyWhenNoPinNeedsIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &machine{now: 1, pins: map[mapping.Epoch]Holder{}}
		t.Repeat(map[string]func(*rapid.T){"reserve": m.reserve, "release": m.release, "pin": m.pin, "unpin": m.unpin, "": m.check})
	})
}

func TestAnImageTakesLateChangesOfItsEpochOnly(t *testing.T) {
	var m Map
	m.Commit(Run{1, 3}, 1)
	census := m.NewCensus(1)
	m.Release(One(1), 1, 1)
	m.Commit(One(4), 1)
	m.Release(One(2), 1, 2)
	m.Commit(One(5), 2)
	if got, want := census.Finish().slots(), []mapping.Slot{2, 3, 4}; !slices.Equal(got, want) {
		t.Fatalf("the census is %v, want %v", got, want)
	}
}
