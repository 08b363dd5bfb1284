package disk

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/mapping"
)

func setOf(slots ...mapping.Slot) *space.Usage {
	set := new(space.Usage)
	for _, slot := range slots {
		set.Use(space.One(slot))
	}
	return set
}

func TestASlotMapWritesOnlyThePartsThatChangeOrMove(t *testing.T) {
	const part, anywhere = 8 * partSize, KeepAll
	pages, m := newPages(t), new(SlotMap)
	for i, step := range []struct {
		set   *space.Usage
		end   mapping.Slot
		parts uint64
	}{
		{setOf(part-1, 2*part), anywhere, 2},
		{setOf(part-1, 2*part), anywhere, 0},
		{setOf(part-1, part, 2*part), anywhere, 1},
		{setOf(part-1, part, 2*part), 1, 2},
		{setOf(part - 1), anywhere, 0},
		{setOf(part-1, part-1, part-1), anywhere, 1},
		{setOf(), anywhere, 0},
	} {
		before := pages.ChainWrites.Load()
		must(t, m.Update(pages, new(step.set.Clone()), mapping.Epoch(i), step.end))
		if parts := pages.ChainWrites.Load() - before - 1; parts != step.parts {
			t.Errorf("step %d wrote %d parts, want %d", i, parts, step.parts)
		}
		own := new(space.Set)
		for slot := range m.Slots() {
			own.Add(space.One(slot))
		}
		again, err := pages.ReadSlotMap(m.At(), 3*part)
		must(t, err)
		m = again
		if live := pages.Slots.Live(); live != own.Len()*space.SlotSize {
			t.Errorf("step %d left %d bytes live, for a map of %d slots", i, live, own.Len())
		}
		if got := m.InUse(); got.Len() != own.Len()+step.set.Len() || got.Minus(own).Minus(&step.set.Set).Len() > 0 ||
			got.SharesOf(part-1) != step.set.SharesOf(part-1) {
			t.Errorf("step %d came back as %v", i, slices.Collect(got.Runs()))
		}
	}
}

// FuzzSlotMap writes a list and two parts, in slots 1 and 2, under good checksums.
func FuzzSlotMap(f *testing.F) {
	list := appendLocation(appendLocation([]byte{1, 1}, mapping.Location{Slot: 1, Generation: 1}), mapping.Location{Slot: 2, Generation: 2})
	f.Add(list, bytes.Repeat([]byte{1}, partSize), bytes.Repeat([]byte{2}, partSize))
	f.Add(list, []byte("12345678"), []byte("12345678"))
	f.Add(list[8:], []byte{}, []byte("1234567"))
	f.Add(list[1:], []byte{}, []byte{})
	f.Fuzz(func(t *testing.T, list, first, second []byte) {
		pages := newPages(t)
		write := func(kind Kind, data []byte) mapping.Location {
			chain, err := pages.WriteChain(kind, data[:min(len(data), pages.MaxChainSize())])
			must(t, err)
			return chain.At
		}
		write(SlotMapPage, first)
		write(SlotMapPage, second)
		m, err := pages.ReadSlotMap(write(SlotMapIndexPage, list), 100)
		if errors.Is(err, fault.ErrCorrupt) {
			return
		}
		must(t, err)
		next, err := m.writeNext(pages, m.InUse(), 0, KeepAll)
		must(t, err)
		if again, err := pages.ReadSlotMap(next.At(), 100); err != nil || m.InUse().Minus(&again.InUse().Set).Len() > 0 {
			t.Fatalf("a map lost slots when written again: %v", err)
		}
	})
}
