package tree

import (
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// load puts the node that a stub stands for in its place, unless the stub has left the index.
// If mayEvict is set, the caller holds no latch, and load first makes room.
func (t *Tree) load(stub *index.Node, mayEvict bool) error {
	if err := t.Guard.Enter(); err != nil {
		return err
	}
	defer t.Guard.Leave()
	if mayEvict && t.pager.resized.Load() {
		t.pager.Lock()
		t.fitIndexLocked()
		t.pager.Unlock()
	}

	var span record.Span
	if _, found := t.root.Load().Locate(stub.Low(), record.Forward, &span); found != stub {
		return nil
	}
	onDisk, err := t.Pages.ReadNode(*stub.Stub(), span)
	if err != nil {
		if !t.root.Load().Has(stub) {
			return nil // Somebody else has loaded the node, and its slots have been reused.
		}
		return DamageIn(span, err)
	}
	t.structure.Lock()
	changed := max(onDisk.Changed, t.structure.installed)
	t.structure.Unlock()
	children, err := t.loadChildren(onDisk, changed)
	if err != nil {
		return err
	}
	node := index.NewNode(children)
	*node.Stored() = index.Stored{Ref: *stub.Stub(), Slots: onDisk.Slots, Born: onDisk.Born, Changed: changed}

	t.structure.Lock()
	root := t.root.Load()
	won := root.Has(stub)
	if won {
		t.publishLocked(t.structure.editor.Swap(root, stub, node, true))
	}
	if t.structure.Unlock(); !won {
		t.discard(node.Leaves())
	} else {
		t.moveIntoBuffer(node)
	}
	return nil
}

// loadChildren makes stubs of a node's children, or gives its leaves ids.
func (t *Tree) loadChildren(onDisk *disk.Node, changed mapping.Epoch) ([]index.Child, error) {
	children, ids := make([]index.Child, len(onDisk.Entries)), make([]mapping.PageID, 0, disk.MaxFanout)
	for i := range onDisk.Entries {
		e := &onDisk.Entries[i]
		if children[i].Low = e.Low; onDisk.Height > 1 {
			children[i].Node = index.NewStub(e.Low, e.Child)
			continue
		}
		var l Leaf
		if err := t.NewLeaf(&l); err != nil {
			t.discard(ids)
			return nil, err
		}
		*l.disk = e.Leaf
		l.entry.SetBorn(e.Born)
		t.cuts.LoadLeaf(l.ForCut(), changed)
		t.park(&l, e.Changes)
		l.Unlatch(Exclusive)
		children[i].Leaf, ids = l.ID, append(ids, l.ID)
	}
	return children, nil
}

// discard frees the ids of leaves that were loaded in vain.
func (t *Tree) discard(ids []mapping.PageID) {
	for _, id := range ids {
		var l Leaf
		t.LatchID(&l, id, Exclusive)
		t.unload(&l)
	}
}

// unload frees the id and the mini-page of a leaf that the index does not have, but not its slot.
func (t *Tree) unload(l *Leaf) {
	t.Detach(l)
	*l.disk = mapping.Leaf{}
	t.FreeLeaf(l)
}

// publishLocked makes the result of edits the live index, and frees the copies on disk of the
// nodes that they have replaced. The caller holds the structure mutex.
func (t *Tree) publishLocked(root *index.Node) {
	t.dropReplacedLocked()
	t.root.Store(root)
	t.pager.resize()
}

func (t *Tree) dropReplacedLocked() {
	for _, stored := range t.structure.editor.Dropped() {
		t.dropLocked(stored)
	}
}

func (t *Tree) dropLocked(stored *index.Stored) {
	if stored.Dropped == 0 {
		stored.Dropped = t.cuts.Epoch()
		t.releaseNode(stored, stored.Dropped)
	}
}

// dropAllLocked drops a subtree that is all in memory.
func (t *Tree) dropAllLocked(n *index.Node) {
	if t.dropLocked(n.Stored()); n.Leaves() == nil {
		for _, child := range n.Children() {
			t.dropAllLocked(child.Node)
		}
	}
}

// commitNode makes the reserved slots of a node live.
func (t *Tree) commitNode(stored *index.Stored, birth mapping.Epoch) {
	for _, slot := range stored.Slots {
		t.Slots.Commit(space.One(slot), birth)
	}
	t.Counters.IndexSlots.Add(int64(len(stored.Slots)))
}

// releaseNode ends the life of the slots of a node, if it has any.
func (t *Tree) releaseNode(stored *index.Stored, death mapping.Epoch) {
	if stored.Slots == nil {
		return
	}
	for _, slot := range stored.Slots {
		t.Slots.Release(space.One(slot), stored.Born, death)
	}
	t.Counters.IndexSlots.Add(-int64(len(stored.Slots)))
	t.observePendingFree()
}
