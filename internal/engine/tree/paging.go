package tree

import (
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/mapping"
)

// load reads the node that a stub stands for, and puts it in the stub's place. It does nothing if
// the stub has left the index.
func (t *Tree) load(stub *index.Node) error {
	if err := t.guard.Enter(); err != nil {
		return err
	}
	defer t.guard.Leave()
	var span record.Span
	if _, found := t.Root().Locate(stub.Low(), record.Forward, &span); found != stub {
		return nil
	}
	onDisk, err := t.file.ReadNode(*stub.Stub(), span)
	if err != nil {
		if !t.Root().Has(stub) {
			return nil // Somebody else has loaded the node, and its slots have been reused.
		}
		return keyspace.DamageIn(span, err)
	}
	t.structure.Lock()
	onDisk.Changed = max(onDisk.Changed, t.structure.replacedAll)
	t.structure.Unlock()
	children, err := t.loadChildren(onDisk)
	if err != nil {
		return err
	}
	node := index.NewNode(children)
	*node.Stored() = index.StoredAs(*stub.Stub(), onDisk)

	t.structure.Lock()
	root := t.Root()
	won := root.Has(stub)
	if won {
		t.publishLocked(t.structure.editor.Swap(root, stub, node, true))
	}
	t.structure.Unlock()
	if won {
		t.moveIntoBuffer(node)
	} else {
		t.discard(node.Leaves())
	}
	return nil
}

// loadChildren makes stubs of a node's children, or gives its leaves ids. A leaf's unmerged records
// are parked, so that loading never waits for room in the buffer.
func (t *Tree) loadChildren(onDisk *disk.Node) ([]index.Child, error) {
	children, ids := make([]index.Child, len(onDisk.Entries)), make([]mapping.PageID, 0, disk.MaxFanout)
	for i := range onDisk.Entries {
		e := &onDisk.Entries[i]
		if onDisk.Height > 1 {
			children[i] = index.Child{Low: e.Low, Node: index.NewStub(e.Low, e.Child)}
			continue
		}
		var l leaf.Leaf
		if err := t.leaves.New(&l); err != nil {
			t.discard(ids)
			return nil, err
		}
		l.Entry.Leaf = e.Leaf
		l.Entry.SetBorn(e.Born)
		t.cuts.LoadLeaf(&l, onDisk.Changed)
		l.Park(e.Changes)
		l.Unlatch()
		children[i], ids = index.Child{Low: e.Low, Leaf: l.ID}, append(ids, l.ID)
	}
	return children, nil
}

// discard frees the ids of leaves that were loaded in vain. Their mini-pages are still parked.
func (t *Tree) discard(ids []mapping.PageID) {
	for _, id := range ids {
		var l leaf.Leaf
		t.leaves.LatchEntry(&l, id, leaf.Exclusive)
		l.Free()
	}
}

// moveIntoBuffer moves the parked mini-pages of a node that has just been published, as far as that
// takes no waiting. It cannot come earlier, since the evictor looks a block's leaf up in the index.
func (t *Tree) moveIntoBuffer(n *index.Node) {
	for _, id := range n.Leaves() {
		var l leaf.Leaf
		if t.leaves.HasSpareRoom() && t.leaves.TryLatch(&l, id) {
			if l.Mini != nil && t.Root().Has(n) {
				l.MoveIntoBuffer()
			}
			l.Unlatch()
		}
	}
}

// GiveUpNode puts one lost leaf in the place of the subtree for key, if that subtree's node is damaged.
// A write that has been logged can then reach the tree. The caller holds no latch.
func (t *Tree) GiveUpNode(key []byte) error {
	_, stub := t.Root().Find(key)
	if stub == nil {
		return nil
	}
	damage := t.load(stub)
	if !errors.Is(damage, fault.ErrCorrupt) {
		return damage
	}
	var l leaf.Leaf
	if err := t.leaves.New(&l); err != nil {
		return err
	}
	t.structure.Lock()
	defer t.structure.Unlock()
	root, ref := t.Root(), stub.Stub()
	if !root.Has(stub) {
		l.Free()
		return nil
	}
	defer l.Unlatch()
	t.guard.Logger.Warn("a damaged index node was given up", "error", damage)
	t.slots.Leaks.Add(1)
	t.cuts.AddLeaf(&l)
	t.fill(&l, &Contents{Disk: mapping.Leaf{Location: disk.Lost}}, t.cuts.Epoch())
	node := index.NewNode([]index.Child{{Low: stub.Low(), Leaf: l.ID}})
	for node.Height() < stub.Height() {
		node = index.NewNode([]index.Child{{Low: stub.Low(), Node: node}})
	}
	t.publishLocked(t.structure.editor.Swap(root, stub, node, false))
	t.count(ref.Totals, -1)
	t.counters.Leaves.Add(1)
	t.counters.ValueSlots.Add(int64(ref.LeafSlots + ref.IndexSlots)) // as the next Open would count them
	return nil
}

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
