package engine

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A valueRewriter changes how values are stored. That changes nothing that a user can see, so it is
// not logged. A value that goes to a group takes effect when the group is written.
//
// The rewriter's user has pinned the slots. So a record that still has the same reference to an
// extent still has the same value.
type valueRewriter struct {
	engine  *Engine
	before  mapping.Slot // a new extent starts before this slot, if it can
	group   *disk.Group
	birth   mapping.Epoch // of group
	waiting []rewrite     // for group to be written
	written int           // bytes
}

// A rewrite is a new form of the value of a record.
type rewrite struct {
	old   minipage.Record
	value tagged.Value
}

// rewriteValue makes a rewrite, unless the record has changed.
func (e *Engine) rewriteValue(r *rewrite) (Outcome, error) {
	op := record.Op{Kind: record.PutTagged, Key: r.old.Key, Value: r.value.Append(nil)}
	return e.writeRecord(&request{op: op, origin: byStore, condition: &condition{stored: &r.old}})
}

// rewrite gives the present record of an iterator a value whose payload is in memory.
func (w *valueRewriter) rewrite(it *Iter, v tagged.Value, inExtent bool) (err error) {
	if it.Err() != nil {
		return it.Err()
	}
	e, entry := w.engine, it.scan.page.Entry(it.at)
	r := rewrite{minipage.Record{Key: it.Key(), Value: it.scan.page.Value(entry), Large: entry.Tagged()}, v}
	w.written += len(v.Payload)
	if inExtent && len(v.Payload) <= disk.MaxGrouped {
		return w.addToGroup(r)
	}
	if inExtent {
		r.value.Extent, err = e.writeExtent(v.Payload, cache.InPassing)
		if err != nil {
			return err
		}
	}
	outcome, err := e.rewriteValue(&r)
	if outcome != Applied && inExtent {
		e.cancelExtent(r.value.Extent)
	}
	return err
}

// groupSlots returns the size of the largest group for a payload that fits before w.before, or zero.
func (w *valueRewriter) groupSlots(size int) uint32 {
	e := w.engine
	least, slots := e.file.SlotsFor(size), uint32(disk.GroupSlots)
	if size > disk.MaxGrouped {
		slots = least
	}
	for !e.slots.FitsBefore(space.Run{Start: w.before, Count: slots}) {
		if slots == least {
			return 0
		}
		slots = max(slots/2, least)
	}
	return slots
}

// groupTakes reports whether a payload can join the open group.
func (w *valueRewriter) groupTakes(size int) bool {
	return w.group != nil && size <= disk.MaxGrouped && w.group.Fits(size) && w.group.Start() < w.before
}

// hasRoom reports whether a payload would go before w.before.
func (w *valueRewriter) hasRoom(size int) bool { return w.groupTakes(size) || w.groupSlots(size) > 0 }

func (w *valueRewriter) addToGroup(r rewrite) (err error) {
	if payload := r.value.Payload; !w.groupTakes(len(payload)) {
		if err := w.flush(); err != nil {
			return err
		}
		slots := w.groupSlots(len(payload))
		if slots == 0 {
			return nil // A writer has taken the room.
		}
		w.birth = w.engine.Epoch()
		w.group, err = w.engine.file.NewGroup(slots, w.birth)
		if err != nil {
			return err
		}
	}
	r.old.Key, r.old.Value = bytes.Clone(r.old.Key), bytes.Clone(r.old.Value)
	r.value.Extent, r.value.Payload = w.group.Add(r.value.Payload), nil
	w.waiting = append(w.waiting, r)
	return nil
}

// flush writes the group, and has its records refer to it.
func (w *valueRewriter) flush() error {
	e, group, waiting := w.engine, w.group, w.waiting
	if group == nil {
		return nil
	}
	w.group, w.waiting = nil, nil
	if err := e.guard.Err(); err != nil {
		group.Cancel()
		return err
	}
	run, err := group.Write()
	if err != nil {
		return e.guard.Fail(err)
	}
	e.slots.Hold(run)
	for i := 0; i < len(waiting) && err == nil; i++ {
		_, err = e.rewriteValue(&waiting[i])
	}
	e.slots.EndHold(w.birth, e.Epoch())
	return err
}
