package tree

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/record"
)

// Cuts returns the registry of cuts. Take a cut with the methods of Tree.
func (t *Tree) Cuts() *cut.Registry { return t.cuts }

// TakeCut returns the tree as it is now, until ReleaseCut.
func (t *Tree) TakeCut() *cut.Cut {
	t.structure.Lock()
	defer t.structure.Unlock()
	return t.cuts.Take(t.root.Load())
}

// TakeCutWithSlots is TakeCut that also collects the live slots.
func (t *Tree) TakeCutWithSlots() (*cut.Cut, *space.Image) {
	t.structure.Lock()
	defer t.structure.Unlock()
	return t.cuts.TakeWithSlots(t.root.Load())
}

// TakeCheckpoint returns the tree as it is now, for a checkpoint.
func (t *Tree) TakeCheckpoint() *cut.Checkpoint {
	t.structure.Lock()
	defer t.structure.Unlock()
	return t.cuts.TakeCheckpoint(t.root.Load())
}

// ReleaseCut releases a reader's share of a cut. The caller holds no latch.
func (t *Tree) ReleaseCut(c *cut.Cut) {
	if c.Release() {
		t.observePendingFree()
		t.AfterUnlatch()
	}
}

// View is a cut that is being read.
type View struct {
	Cut *cut.Cut
	// last is the bottom node that was last read from disk for the cut alone.
	last atomic.Pointer[disk.Node]
}

// AcquireAt is AcquireFrom for the leaf as a view sees it, which may lie in past.
//
// Where the cut's index has a stub, the leaf had no id at the cut, and so has no history.
// But the live leaf serves if it has not changed, and otherwise the cut still pins the
// nodes that the stub stood for.
func (t *Tree) AcquireAt(l *Leaf, v *View, from []byte, direction record.Direction, span *record.Span, past *cut.Past) (err error) {
	id, stub := v.Cut.Root.Locate(from, direction, span)
	if stub == nil {
		if err := t.AcquireID(l, id); err != nil {
			return err
		}
		err = l.Rewind(v.Cut, *span, past)
	} else {
		if err := t.AcquireFrom(l, from, direction, span); err != nil || v.Cut.Has(l.ForCut()) {
			return err
		}
		err = t.rewindFromDisk(l, v, from, direction, span)
	}
	if err != nil {
		l.Unlatch(Shared)
	}
	return err
}

// Rewind makes a latched leaf show what a cut sees. The cut's index gave its id and span.
// The result lies in past.
func (l *Leaf) Rewind(c *cut.Cut, span record.Span, past *cut.Past) error {
	if c.Sees(l.ForCut()) {
		return nil
	}
	err := c.Rewind(l.ForCut(), span, past)
	l.Mini, l.disk, l.Past = past.Mini, &past.Disk, true
	return err
}

// rewindFromDisk makes l show the first leaf of a walk, below a stub of the view's index.
func (t *Tree) rewindFromDisk(l *Leaf, v *View, from []byte, direction record.Direction, span *record.Span) (err error) {
	node := v.last.Load()
	if node == nil || node.Locate(from, direction) < 0 {
		_, stub := v.Cut.Root.Locate(from, direction, span)
		fences := *span
		for node, err = t.Pages.ReadNode(*stub.Stub(), fences); err == nil && node.Height > 1; {
			i := node.Locate(from, direction)
			fences = node.SpanOf(i)
			node, err = t.Pages.ReadNode(node.Entries[i].Child, fences)
		}
		if err != nil {
			return DamageIn(fences, err)
		}
		v.last.Store(node)
	}
	i := node.Locate(from, direction)
	fences := node.SpanOf(i)
	span.Low, span.High = append(span.Low[:0], fences.Low...), append(span.High[:0], fences.High...)
	l.Mini, l.disk, l.Past = node.Entries[i].Changes, &node.Entries[i].Leaf, true
	return nil
}
