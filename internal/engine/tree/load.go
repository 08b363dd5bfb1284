package tree

import (
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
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
