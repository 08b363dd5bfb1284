package tree

import (
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// EvictNode replaces a node that has only leaves or stubs below it with a stub, unless the node is in
// use. It first writes a node that has changed. The caller has entered the guard, and holds no latch.
//
// If mergeFirst is set and the node would be written with dirty records, EvictNode leaves the node
// alone and returns its span. Otherwise it returns nil.
func (t *Tree) EvictNode(n *index.Node, mergeFirst bool) (toMerge *record.Span) {
	e := eviction{tree: t, node: n, leaves: make([]leaf.Leaf, 0, len(n.Leaves()))}
	defer func() { leaf.UnlatchAll(e.leaves) }()
	if !e.tryLatchAll() {
		return nil
	}
	switch stored := t.StoredCopy(n); {
	case stored.Current(e.changed):
		e.swapOut(nil)
	case mergeFirst && e.dirty:
		return &record.Span{Low: n.Low(), High: t.highFence(n)}
	case t.guard.Err() == nil:
		e.writeAndSwapOut()
	}
	return nil
}

// An eviction is a node on its way out of memory.
type eviction struct {
	tree    *Tree
	node    *index.Node
	leaves  []leaf.Leaf   // those that are latched
	changed mapping.Epoch // the last change to one of them
	dirty   bool          // one of them has dirty records
}

// tryLatchAll reports whether it has latched all leaves of the node, and the node is still live.
func (e *eviction) tryLatchAll() bool {
	for _, id := range e.node.Leaves() {
		var l leaf.Leaf
		if !e.tree.leaves.TryLatch(&l, id) {
			return false
		}
		e.leaves = append(e.leaves, l)
		e.changed, e.dirty = max(e.changed, l.Entry.Changed()), e.dirty || l.Dirty()
	}
	return e.tree.Root().Has(e.node)
}

func (e *eviction) writeAndSwapOut() {
	t := e.tree
	onDisk := disk.Node{Height: uint8(e.node.Height()), Born: t.cuts.Epoch()}
	for i, child := range e.node.Children() {
		if child.Node != nil {
			onDisk.Entries = append(onDisk.Entries, disk.Entry{Low: child.Low, Child: *child.Node.Stub()})
		} else {
			addLeaf(&onDisk, child.Low, cut.StateOf(&e.leaves[i]), e.leaves[i].CopyChanges())
		}
	}
	ref, err := t.file.WriteNode(&onDisk)
	if err != nil {
		_ = t.guard.Fail(err) // The next write reports it.
	} else if !e.swapOut(new(index.StoredAs(ref, &onDisk))) {
		for _, slot := range onDisk.Slots {
			t.slots.Cancel(space.One(slot))
		}
	}
}

// swapOut replaces the node with a stub, frees the ids of its leaves, and reports whether it could. The
// stub stands for written or, if that is nil, for the copy that the node has already.
func (e *eviction) swapOut(written *index.Stored) bool {
	t, n, sameCopy := e.tree, e.node, written == nil
	t.structure.Lock()
	defer t.structure.Unlock()
	root := t.Root()
	if !root.Has(n) || sameCopy && !n.Stored().Current(e.changed) {
		return false // The node has been joined with a sibling, or marked for a checkpoint to move.
	}
	// A holder of the leaf to the left may be waiting for the id of the node's first leaf. That holder
	// could deadlock if the id went to another leaf.
	if id, loaded := root.Peek(n.Low(), record.Backward); loaded && len(n.Low()) > 0 && n.Leaves() != nil {
		var left leaf.Leaf
		if !t.leaves.TryLatch(&left, id) {
			return false
		}
		defer left.Unlatch()
	}

	ref := n.Stored().Ref
	if !sameCopy {
		ref = written.Ref
		t.commitNode(written, t.cuts.Epoch())
	}
	for i := range e.leaves {
		t.cuts.UnloadLeaf(&e.leaves[i])
		e.leaves[i].DropFromTier()
	}
	root = t.structure.editor.Swap(root, n, index.NewStub(n.Low(), ref), sameCopy)
	if !sameCopy {
		t.dropLocked(t.structure.editor.Dropped()...)
		// Once the node is loaded again, a change must have a later epoch than those that it holds.
		t.cuts.EndEpoch()
	}
	t.publishLocked(root)
	for i := range e.leaves {
		e.leaves[i].Free()
	}
	e.leaves = nil
	return true
}
