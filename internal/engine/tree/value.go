package tree

import (
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/disk/valuefile"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// HasExtent reports whether a record refers to an extent.
func HasExtent(r *minipage.Record) bool { return r.Large && tagged.HasExtent(r.Value) }

// ExtentOf returns the extent that a record refers to, or the zero Ref.
func ExtentOf(r *minipage.Record) valuefile.Ref {
	if !HasExtent(r) {
		return valuefile.Ref{}
	}
	v, _ := tagged.Parse(r.Value) // A malformed value refers to nothing.
	return v.Extent
}

// FreeValue ends the life of the extent that an edit has replaced.
func (t *Tree) FreeValue(e Edit, ref valuefile.Ref) {
	t.ValueCache.Forget(ref)
	t.Counters.ValueSlots.Add(-t.Slots.Release(ref.Run(), ref.Birth(), e.epoch))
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
