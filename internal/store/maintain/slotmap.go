package maintain

import (
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk/manifest"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/mapping"
)

// SlotMap is the slot map that was last written, and the life of its own slots. The caller
// keeps checkpoints out while it uses one.
type SlotMap struct {
	onDisk *manifest.SlotMap
	born   map[mapping.Slot]mapping.Epoch
	end    mapping.Slot // after which the next update moves the map's pages
}

// NewSlotMap returns the slot map with which t was opened, and completes the counters of t.
func NewSlotMap(t *tree.Tree, onDisk *manifest.SlotMap) *SlotMap {
	m := &SlotMap{onDisk: onDisk, born: make(map[mapping.Slot]mapping.Epoch), end: manifest.KeepAll}
	for slot := range onDisk.Slots {
		m.born[slot] = 0
	}
	c := &t.Counters
	c.ValueSlots.Store(t.Slots.Live()/space.SlotSize - c.LeafSlots.Load() - c.IndexSlots.Add(int64(len(m.born))))
	return m
}

// At returns where the map starts.
func (m *SlotMap) At() mapping.Location { return m.onDisk.At() }

// CanMoveBefore reports whether the map has a page after end, and there are free slots for all of
// its pages. The file ends at fileEnd, and would end at end if it had no free slot.
func (m *SlotMap) CanMoveBefore(end, fileEnd mapping.Slot) bool {
	for slot := range m.born {
		if slot > end {
			return int64(fileEnd)-int64(end) >= int64(len(m.born))
		}
	}
	return false
}

// Relocate has the next checkpoint write again the map's pages that lie after end.
func (m *SlotMap) Relocate(end mapping.Slot) { m.end = min(m.end, end) }

// update writes the slot map of the checkpoint of epoch. The usage live has the slots that
// were live at the end of that epoch, and update keeps it.
func (m *SlotMap) update(t *tree.Tree, live *space.Usage, epoch mapping.Epoch) error {
	for slot := range m.born {
		live.Remove(space.One(slot))
	}
	next, err := m.onDisk.Next(t.Pages, live, m.end)
	if err != nil {
		return t.Guard.Fail(err)
	}
	born := make(map[mapping.Slot]mapping.Epoch)
	t.Counters.IndexSlots.Add(-int64(len(m.born)))
	for slot := range next.Slots {
		if birth, shared := m.born[slot]; shared {
			born[slot] = birth
			delete(m.born, slot)
		} else {
			born[slot] = epoch
			t.Slots.Commit(space.One(slot), epoch)
		}
	}
	for slot, birth := range sched.Entries(m.born) {
		t.Slots.Release(space.One(slot), birth, epoch)
	}
	t.Counters.IndexSlots.Add(int64(len(born)))
	m.onDisk, m.born, m.end = next, born, manifest.KeepAll
	return nil
}
