package maintain

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A restorer stores values anew. Those that go to a group take effect when that is written. Its
// user has pinned the slots.
type restorer struct {
	engine  *engine.Engine
	before  mapping.Slot // a new extent starts before this slot, if it can
	group   *disk.Group
	birth   mapping.Epoch
	waiting []restoration // for the group
	written int
}

type restoration struct {
	old   minipage.Record
	value tagged.Value
}

// restore gives the present record of an iterator a value whose payload is in memory.
func (r *restorer) restore(it *engine.Iter, v tagged.Value, inExtent bool) error {
	if it.Err() != nil {
		return it.Err()
	}
	t, old := r.engine.Tree, it.Record()
	r.written += len(v.Payload)
	if inExtent && len(v.Payload) <= disk.MaxGrouped {
		old.Key, old.Value = bytes.Clone(old.Key), bytes.Clone(old.Value)
		return r.addToGroup(old, v)
	}
	if err := t.Guard.Err(); err != nil {
		return err
	}
	if inExtent {
		var err error
		if v.Extent, err = t.Pages.WriteExtent(v.Payload, t.Cuts().Epoch()); err != nil {
			return t.Guard.Fail(err)
		}
	}
	outcome, err := r.engine.Restore(&old, &v)
	if outcome != engine.Applied && inExtent {
		t.Slots.Cancel(disk.RunOf(v.Extent))
	}
	return err
}

// groupSlots returns the size of the largest group for a payload that fits before r.before, or zero.
func (r *restorer) groupSlots(size int) uint32 {
	t := r.engine.Tree
	least := t.Pages.SlotsFor(size)
	for slots := uint32(disk.GroupSlots); ; slots /= 2 {
		if slots = max(slots, least); size > disk.MaxGrouped {
			slots = least
		}
		if t.Slots.FitsBefore(space.Run{Start: r.before, Count: slots}) {
			return slots
		} else if slots == least {
			return 0
		}
	}
}

// hasRoom reports whether a payload would go before r.before.
func (r *restorer) hasRoom(size int) bool {
	return r.group != nil && size <= disk.MaxGrouped && r.group.Fits(size) && r.group.Start() < r.before || r.groupSlots(size) > 0
}

func (r *restorer) addToGroup(old minipage.Record, v tagged.Value) (err error) {
	t := r.engine.Tree
	if r.group == nil || !r.group.Fits(len(v.Payload)) || r.group.Start() >= r.before {
		if err := r.flush(); err != nil {
			return err
		}
		slots := r.groupSlots(len(v.Payload))
		if slots == 0 {
			return nil // A writer has taken the room.
		}
		r.birth = t.Cuts().Epoch()
		if r.group, err = t.Pages.NewGroup(slots, r.birth); err != nil {
			return err
		}
	}
	v.Extent, v.Payload = r.group.Add(v.Payload), nil
	r.waiting = append(r.waiting, restoration{old, v})
	return nil
}

// flush writes the group, and has its records refer to it.
func (r *restorer) flush() error {
	t, group, waiting := r.engine.Tree, r.group, r.waiting
	if r.group, r.waiting = nil, nil; group == nil {
		return nil
	}
	if err := t.Guard.Err(); err != nil {
		group.Cancel()
		return err
	}
	run, err := group.Write()
	if err != nil {
		return t.Guard.Fail(err)
	}
	t.Slots.Hold(run)
	for i := 0; i < len(waiting) && err == nil; i++ {
		_, err = r.engine.Restore(&waiting[i].old, &waiting[i].value)
	}
	t.Slots.EndHold(r.birth, t.Cuts().Epoch())
	return err
}
