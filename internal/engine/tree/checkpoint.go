package tree

import (
	"bytes"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// WrittenIndex is the index of a checkpoint.
type WrittenIndex struct {
	Root disk.NodeRef
	// InUse is the slots of the checkpoint, and any that were live beside the tree's.
	InUse *space.Usage
	// Changes is the bytes of dirty records that were written.
	Changes int
}

// WriteIndex writes the nodes of a checkpoint that differ from their copies on disk, children
// before their parents. A bottom node is written with the dirty records of its leaves.
//
// It latches each leaf in memory, and so waits for the writes of the checkpoint's epoch that
// were still in progress. When it returns, they have been logged. It works after Drain too.
func (t *Tree) WriteIndex(c *cut.Checkpoint) (WrittenIndex, error) {
	w := indexWriter{tree: t, checkpoint: c}
	root, err := w.write(c.Root, nil)
	inUse := c.Slots.Finish()
	for _, slot := range w.replaced {
		inUse.Remove(space.One(slot))
	}
	return WrittenIndex{root, inUse, w.changes}, err
}

type indexWriter struct {
	tree       *Tree
	checkpoint *cut.Checkpoint
	// replaced is the old slots of rewritten nodes that had left the live index. They were
	// released after the checkpoint's epoch, yet the checkpoint does not refer to them.
	replaced []mapping.Slot
	changes  int
	memory   [disk.MaxFanout][]byte // for the dirty records of a node's leaves
	entries  [disk.MaxFanout]disk.Entry
}

// write brings a subtree on disk up to date. The parent of the root is nil.
func (w *indexWriter) write(n, parent *index.Node) (ref disk.NodeRef, err error) {
	if stub := n.Stub(); stub != nil {
		return *stub, nil
	}
	t, c := w.tree, w.checkpoint
	onDisk := disk.Node{Height: uint8(n.Height()), Born: c.Epoch}
	var changed mapping.Epoch
	for _, id := range n.Leaves() {
		var l Leaf
		t.lockEntry(&l, id)
		changed = max(changed, c.Changed(l.ForCut()))
		l.Unlatch(Shared)
	}
	if n.Leaves() == nil {
		for _, child := range n.Children() {
			if ref, err = w.write(child.Node, n); err != nil {
				return ref, err
			}
			onDisk.Entries = append(onDisk.Entries, disk.Entry{Low: child.Low, Child: ref})
		}
	}

	if old := t.StoredCopy(n); old.Current(changed) {
		for _, id := range n.Leaves() {
			c.Skip(id)
		}
		return old.Ref, nil
	}
	if err := w.addLeaves(&onDisk, n); err != nil {
		return ref, err
	}
	ref, err = t.Pages.WriteNode(&onDisk)
	if err != nil {
		return ref, t.Guard.Fail(err)
	}
	w.replace(n, parent, index.StoredAs(ref, &onDisk))
	return ref, nil
}

// addLeaves adds the leaves of n, if it is a bottom node.
func (w *indexWriter) addLeaves(onDisk *disk.Node, n *index.Node) error {
	if n.Leaves() == nil {
		return nil
	}
	onDisk.Entries = w.entries[:0]
	for i, child := range n.Children() {
		var l Leaf
		w.tree.LatchID(&l, child.Leaf, Shared)
		state, changes, err := w.checkpoint.Take(l.ForCut(), &w.memory[i])
		if l.Unlatch(Shared); err != nil {
			return err
		}
		addLeaf(onDisk, child.Low, state, changes)
		w.changes += len(changes)
	}
	return nil
}

func addLeaf(onDisk *disk.Node, low []byte, state cut.State, changes minipage.Page) {
	onDisk.Entries = append(onDisk.Entries, disk.Entry{Low: low, Leaf: state.Disk, Born: state.Born, Changes: changes})
	onDisk.Changed = max(onDisk.Changed, state.Changed)
}

// replace records stored, which has just been written, as the copy of n on disk, and
// releases the slots of the old copy.
func (w *indexWriter) replace(n, parent *index.Node, stored index.Stored) {
	t, epoch := w.tree, w.checkpoint.Epoch
	t.structure.Lock()
	defer t.structure.Unlock()
	old := n.Stored()
	t.commitNode(&stored, epoch)
	if stored.Dropped = old.Dropped; old.Dropped == 0 {
		t.releaseNode(old, epoch)
	} else {
		w.replaced = append(w.replaced, old.Slots...)
		t.releaseNode(&stored, old.Dropped)
	}
	if *old = stored; parent != nil {
		parent.Stored().Stale = true
	}
}

// ChangedSpans returns, in order, spans that cover the bottom nodes which differ from their copies
// on disk. It may miss changes that are made meanwhile.
func (t *Tree) ChangedSpans() []record.Span { return t.appendChanged(nil, t.Root(), record.Span{}) }

func (t *Tree) appendChanged(spans []record.Span, n *index.Node, span record.Span) []record.Span {
	switch {
	case n.Stub() != nil:
	case n.Leaves() == nil:
		children := n.Children()
		for i, child := range children {
			part := record.Span{Low: child.Low, High: span.High}
			if i+1 < len(children) {
				part.High = children[i+1].Low
			}
			spans = t.appendChanged(spans, child.Node, part)
		}
	case !t.hasChanged(n):
	case len(spans) > 0 && bytes.Equal(spans[len(spans)-1].High, span.Low):
		spans[len(spans)-1].High = span.High
	default:
		spans = append(spans, span)
	}
	return spans
}

func (t *Tree) hasChanged(bottom *index.Node) bool {
	stored := t.StoredCopy(bottom)
	return slices.ContainsFunc(bottom.Leaves(), func(id mapping.PageID) bool {
		var l Leaf
		t.lockEntry(&l, id)
		defer l.Unlatch(Shared)
		return !stored.Current(l.entry.Changed())
	})
}

// StoredCopy returns what is on disk of a node that is in memory.
func (t *Tree) StoredCopy(n *index.Node) index.Stored {
	t.structure.Lock()
	defer t.structure.Unlock()
	return *n.Stored()
}

// RelocateNodes calls wanted with the copy on disk of each node on the path to key. If wanted
// returns true, the next checkpoint writes that node again. RelocateNodes returns the high
// fence of the bottom node. The caller holds no latch.
func (t *Tree) RelocateNodes(key []byte, wanted func(*index.Stored) bool) (high []byte, err error) {
	var l Leaf
	if err := t.Acquire(&l, key, Shared); err != nil {
		return nil, err
	}
	defer l.Unlatch(Shared)
	t.structure.Lock()
	defer t.structure.Unlock()
	var bottom *index.Node
	for bottom = range t.root.Load().Path(key) {
		if stored := bottom.Stored(); stored.Slots != nil && wanted(stored) {
			stored.Stale = true
		}
	}
	return t.highFence(bottom), nil
}

// highFence returns the high fence of a bottom node of the live index.
func (t *Tree) highFence(n *index.Node) []byte {
	var last record.Span
	children := n.Children()
	t.Locate(children[len(children)-1].Low, &last)
	return last.High
}
