package maintain

import (
	"bytes"
	"cmp"
	"context"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/mapping"
)

// shrinkValues compresses the values that have no dictionary, and lays those of middling size end
// to end, if the slots that they have now waste much.
func (c *Compaction) shrinkValues(ctx context.Context) error {
	e, codec := c.Engine, c.Engine.Codec
	regroup, err := c.surveyValues(ctx)
	if err != nil {
		return err
	}
	var placer pack.Placer
	b := compress.NewBuffers()
	wanted := func(l *tree.Leaf) bool {
		weight := l.Weight()
		return !c.pinned()(l.Born()) && (codec.Enabled() || weight.Size >= pack.LeastGrouped*weight.Records) || regroup && l.Disk().HasLarge
	}
	return c.restoreValues(ctx, wanted, func(it *engine.Iter, r *restorer) error {
		v := it.Stored()
		if v.InExtent() && c.pinned()(v.Extent.Birth()) {
			return nil
		}
		size := v.StoredSize()
		if codec.Enabled() && v.Dictionary == 0 && (!v.Compressed || codec.HasDictionary()) && codec.Worthwhile(it.Value()) {
			if packed, ok := codec.Compress(it.Value(), b); ok && len(packed.Payload) < size-size/16 {
				packed.Expires = v.Expires
				return r.restore(it, packed, placer.WantsExtent(e.Tree.Pages.ContentSize(), it.Key(), &packed))
			}
		}
		if wantsExtent := placer.WantsExtent(e.Tree.Pages.ContentSize(), it.Key(), &v); v.InExtent() && regroup && size <= disk.MaxGrouped ||
			!v.InExtent() && wantsExtent {
			return r.restore(it, it.Load(), true)
		}
		return nil
	})
}

// surveyValues reports whether the slots of extents waste much. It gives a codec that has no
// dictionary its first.
func (c *Compaction) surveyValues(ctx context.Context) (regroup bool, err error) {
	t, codec := c.Engine.Tree, c.Engine.Codec
	sampling := codec.Enabled() && !codec.HasDictionary()
	if !sampling && t.Counters.ValueSlots.Load() == 0 {
		return false, nil
	}
	var size int64
	train := sampling
	err = c.restoreValues(ctx, func(l *tree.Leaf) bool { return sampling || l.Disk().HasLarge }, func(it *engine.Iter, _ *restorer) error {
		if v := it.Stored(); v.InExtent() {
			size += int64(v.Extent.Len())
		}
		if sampling && codec.Worthwhile(it.Value()) {
			sampling = codec.Sample(it.Value())
		}
		return nil
	})
	if err == nil && train {
		err = c.Train()
	}
	return t.Counters.ValueSlots.Load()*space.SlotSize > size+size/12+space.SlotSize, err
}

// relocateValues copies the extents at the end of the file to free slots before them.
func (c *Compaction) relocateValues(ctx context.Context) error {
	if c.Engine.Tree.Counters.ValueSlots.Load() == 0 {
		return nil
	}
	end := c.packedEnd()
	return c.restoreValues(ctx, func(l *tree.Leaf) bool { return l.Disk().HasLarge }, func(it *engine.Iter, r *restorer) error {
		v := it.Stored()
		if !v.InExtent() || disk.RunOf(v.Extent).Last() <= end || c.pinned()(v.Extent.Birth()) {
			return nil
		}
		if r.before = disk.RunOf(v.Extent).Start; !r.hasRoom(v.Extent.Len()) {
			return nil
		}
		return r.restore(it, it.Load(), true)
	})
}

// leavesPerStep bounds the time for which a pass over values pins the slots.
const leavesPerStep = 256

// restoreValues calls visit for each record of a user in the leaves that wanted picks.
func (c *Compaction) restoreValues(ctx context.Context, wanted func(*tree.Leaf) bool, visit func(*engine.Iter, *restorer) error) error {
	e := c.Engine
	var span record.Span
	return e.Pass(ctx, func(from []byte, _ int) (next []byte, err error) {
		if err := c.bound(); err != nil {
			return nil, err
		}
		defer e.Tree.UnpinSlots(e.Tree.PinSlots())
		r := restorer{engine: e, before: mapping.Slot(1<<32 - 1)}
		next = from
		for leaves := 0; leaves < leavesPerStep && r.written < leastGrowth && len(next) > 0 && err == nil; leaves++ {
			var l tree.Leaf
			if err = e.Tree.AcquireFrom(&l, next, record.Forward, &span); err != nil {
				break
			}
			picked := wanted(&l)
			if l.Unlatch(tree.Shared); picked {
				err = visitRecords(ctx, e, record.Span{Low: next, High: span.High}, func(it *engine.Iter) error { return visit(it, &r) })
			}
			next = bytes.Clone(span.High)
		}
		return next, cmp.Or(r.flush(), err)
	})
}

func visitRecords(ctx context.Context, e *engine.Engine, span record.Span, visit func(*engine.Iter) error) error {
	it := e.Live().NewIter(span, engine.Passing)
	defer it.Close()
	for it.Next() && keyspace.Users.Contains(it.Key()) {
		if err := cmp.Or(visit(it), ctx.Err()); err != nil {
			return err
		}
	}
	return it.Err()
}
