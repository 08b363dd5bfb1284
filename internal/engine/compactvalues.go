package engine

import (
	"bytes"
	"cmp"
	"context"
	"math"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

func hasLarge(l *leaf.Leaf) bool { return l.Disk().HasLarge }

func noSteps(func(error) bool) {}

// SurveyValues measures the payloads in extents, for ShrinkValues. If sample is set, it also gives
// the codec the samples for a dictionary.
func (c *Compaction) SurveyValues(ctx context.Context, sample bool) Pass {
	e := c.engine
	if !sample && e.counters.ValueSlots.Load() == 0 {
		return noSteps
	}
	wanted := func(l *leaf.Leaf) bool { return sample || hasLarge(l) }
	return c.visitValues(ctx, wanted, func(it *Iter, _ *valueRewriter) error {
		if v := it.Stored(); v.InExtent() {
			c.extentBytes += int64(v.Extent.Len())
		}
		if sample && e.codec.Worthwhile(it.Value()) {
			sample = e.codec.Sample(it.Value())
		}
		return nil
	})
}

// ShrinkValues compresses the values that have no dictionary. It lays values of middling size end
// to end, if extents waste over a twelfth of their slots, or if such values would fill leaves badly.
func (c *Compaction) ShrinkValues(ctx context.Context) Pass {
	e, codec := c.engine, c.engine.codec
	regroup := e.counters.ValueSlots.Load()*space.SlotSize > c.extentBytes+c.extentBytes/12+space.SlotSize
	wanted := func(l *leaf.Leaf) bool {
		weight := l.Weight()
		mayShrink := codec.Enabled() || weight.Size >= pack.LeastGrouped*weight.Records
		return mayShrink && !c.pinned(l.Entry.Born()) || regroup && hasLarge(l)
	}
	var placer pack.Placer
	buffers, leafSize := compress.NewBuffers(), e.file.ContentSize()
	return c.visitValues(ctx, wanted, func(it *Iter, w *valueRewriter) error {
		v := it.Stored()
		if v.InExtent() && c.pinned(v.Extent.Birth()) {
			return nil
		}
		size := v.StoredSize()
		if codec.Enabled() && v.Dictionary == 0 && (!v.Compressed || codec.HasDictionary()) && codec.Worthwhile(it.Value()) {
			if packed, ok := codec.Compress(it.Value(), buffers); ok && len(packed.Payload) < size-size/16 {
				packed.Expires = v.Expires
				return w.rewrite(it, packed, placer.WantsExtent(leafSize, it.Key(), &packed))
			}
		}
		wantsExtent := placer.WantsExtent(leafSize, it.Key(), &v)
		if v.InExtent() && regroup && size <= disk.MaxGrouped || !v.InExtent() && wantsExtent {
			return w.rewrite(it, it.Load(), true)
		}
		return nil
	})
}

// RelocateValues copies the extents at the end of the file to free slots before them.
func (c *Compaction) RelocateValues(ctx context.Context) Pass {
	if c.engine.counters.ValueSlots.Load() == 0 {
		return noSteps
	}
	end := c.PackedEnd()
	return c.visitValues(ctx, hasLarge, func(it *Iter, w *valueRewriter) error {
		v := it.Stored()
		if !v.InExtent() || disk.RunOf(v.Extent).Last() <= end || c.pinned(v.Extent.Birth()) {
			return nil
		}
		w.before = v.Extent.Start()
		if !w.hasRoom(v.Extent.Len()) {
			return nil
		}
		return w.rewrite(it, it.Load(), true)
	})
}

// A step of a pass over values pins the slots. These bound it, in leaves and in bytes written.
const (
	leavesPerStep = 256
	bytesPerStep  = 4 << 20
)

// visitValues calls visit for each record of a user in the leaves that wanted picks.
func (c *Compaction) visitValues(ctx context.Context, wanted func(*leaf.Leaf) bool, visit func(*Iter, *valueRewriter) error) Pass {
	e := c.engine
	visitSpan := func(span record.Span, w *valueRewriter) error {
		it := e.live.NewIter(span, Passing)
		defer it.Close()
		for it.Next() && keyspace.Users.Contains(it.Key()) {
			if err := cmp.Or(visit(it, w), ctx.Err()); err != nil {
				return err
			}
		}
		return it.Err()
	}
	return e.passOverAll(ctx, func(first []byte, _ int) (next []byte, err error) {
		pin, s := e.tree.PinSlots(), leaf.NewScratch()
		defer e.slots.Unpin(pin)
		defer s.Release()
		w, leaves := &valueRewriter{engine: e, before: math.MaxUint32}, 0
		for from := range s.Walk(record.Span{Low: first}) {
			if err != nil || leaves == leavesPerStep || w.written >= bytesPerStep {
				next = bytes.Clone(from)
				break
			}
			leaves++
			var l leaf.Leaf
			if err := e.latchFrom(&l, from, record.Forward, &s.Span); err != nil {
				return nil, cmp.Or(w.flush(), err)
			}
			picked := wanted(&l)
			l.Unlatch()
			if picked {
				err = visitSpan(record.Span{Low: from, High: s.Span.High}, w)
			}
		}
		return next, cmp.Or(w.flush(), err)
	})
}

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
