package tree

import (
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// ExtentOf returns the extent that a record refers to, or the zero Ref.
func ExtentOf(r *minipage.Record) tagged.Extent {
	if !tagged.HasExtent(r) {
		return tagged.Extent{}
	}
	v, _ := tagged.Parse(r.Value) // A malformed value refers to nothing.
	return v.Extent
}

// FreeValue ends the life of the extent that an edit has replaced.
func (t *Tree) FreeValue(e Edit, ref tagged.Extent) {
	t.ValueCache.Forget(ref)
	t.Counters.ValueSlots.Add(-t.Slots.Release(disk.RunOf(ref), ref.Birth(), e.epoch))
	t.observePendingFree()
}

// PinSlots keeps the slots that are live now from being reused, until UnpinSlots. It lets a
// reader release a leaf's latch before it reads an extent of that leaf. Unlike a cut, it makes
// writers keep nothing.
func (t *Tree) PinSlots() mapping.Epoch {
	t.structure.Lock()
	defer t.structure.Unlock()
	epoch := t.cuts.Epoch()
	t.Slots.Pin(epoch, space.Snapshot)
	t.cuts.EndEpoch()
	return epoch
}

// UnpinSlots undoes PinSlots.
func (t *Tree) UnpinSlots(epoch mapping.Epoch) {
	t.Slots.Unpin(epoch)
	t.observePendingFree()
}
