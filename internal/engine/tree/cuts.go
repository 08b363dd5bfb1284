package tree

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/mapping"
)

// TakeCut returns the tree as it is now. The caller releases the cut.
func (t *Tree) TakeCut() *cut.Cut {
	t.structure.Lock()
	defer t.structure.Unlock()
	return t.cuts.Take(t.Root())
}

// TakeCutWithSlots is TakeCut that also collects the live slots.
func (t *Tree) TakeCutWithSlots() (*cut.Cut, *space.Census) {
	t.structure.Lock()
	defer t.structure.Unlock()
	return t.cuts.TakeWithSlots(t.Root())
}

// TakeCheckpoint returns the tree as it is now, for a checkpoint.
func (t *Tree) TakeCheckpoint() *cut.Checkpoint {
	t.structure.Lock()
	defer t.structure.Unlock()
	return t.cuts.TakeCheckpoint(t.Root())
}

// PinSlots keeps the slots that are live now from being reused, until space.Map.Unpin of the result.
// It lets a reader release a leaf's latch before it reads an extent of that leaf. Unlike a cut, a pin
// makes writers keep no records.
func (t *Tree) PinSlots() mapping.Epoch {
	t.structure.Lock()
	defer t.structure.Unlock()
	epoch := t.cuts.Epoch()
	t.slots.Pin(epoch, space.Snapshot)
	t.cuts.EndEpoch()
	return epoch
}

// CutReader is one reader's use of a cut, which other readers may share.
type CutReader struct {
	Cut *cut.Cut
	// last is the bottom node that was last read from disk for the cut alone.
	last atomic.Pointer[disk.Node]
}

// LatchAt is LatchFrom for the leaf as it was at a cut. The result may use the memory of past.
func (t *Tree) LatchAt(l *leaf.Leaf, r *CutReader, from []byte, direction record.Direction, span *record.Span, past *leaf.PastMemory) (err error) {
	if id, stub := r.Cut.Root.Locate(from, direction, span); stub == nil {
		if err := t.leaves.Latch(l, id, leaf.Shared); err != nil {
			return err
		}
		err = r.Cut.Rewind(l, *span, past)
	} else {
		// The leaf had no id at the cut, and so has no history. The live leaf serves if it has not
		// changed. Otherwise the cut still pins the nodes that the stub stood for.
		if err := t.LatchFrom(l, from, direction, span); err != nil || r.Cut.LeafUnchanged(l) {
			return err
		}
		err = r.rewindFromDisk(t.file, l, from, direction, span)
	}
	if err != nil {
		l.Unlatch()
	}
	return err
}

// rewindFromDisk makes l show the first leaf of a walk, below a stub of the cut's index.
func (r *CutReader) rewindFromDisk(file *disk.File, l *leaf.Leaf, from []byte, direction record.Direction, span *record.Span) (err error) {
	node := r.last.Load()
	if node == nil || node.Locate(from, direction) < 0 {
		_, stub := r.Cut.Root.Locate(from, direction, span)
		fences := *span
		node, err = file.ReadNode(*stub.Stub(), fences)
		for err == nil && node.Height > 1 {
			i := node.Locate(from, direction)
			fences = node.SpanOf(i)
			node, err = file.ReadNode(node.Entries[i].Child, fences)
		}
		if err != nil {
			return keyspace.DamageIn(fences, err)
		}
		r.last.Store(node)
	}
	i := node.Locate(from, direction)
	fences := node.SpanOf(i)
	span.Low, span.High = append(span.Low[:0], fences.Low...), append(span.High[:0], fences.High...)
	l.ShowPast(node.Entries[i].Changes, &node.Entries[i].Leaf)
	return nil
}
