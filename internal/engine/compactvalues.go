package engine

import (
	"bytes"
	"cmp"
	"context"
	"math"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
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
