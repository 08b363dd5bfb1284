package tree

import (
	"bytes"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// WrittenIndex is the index of a checkpoint.
type WrittenIndex struct {
	Root disk.NodeRef
	// Live is the slots that the checkpoint's tree refers to, and the others that were live at the cut,
	// such as those of the slot map.
	Live *space.Usage
	// DirtyBytes is the size of the dirty records that were written with the nodes.
	DirtyBytes int
}

// WriteIndex writes the nodes of a checkpoint that differ from their copies on disk, children
// before their parents. A bottom node is written with the dirty records of its leaves.
//
// WriteIndex latches each leaf in memory, and so waits for the writes of the checkpoint's epoch that
// were still in progress. When it returns, those writes have been logged. It works after
// leaf.Table.Drain too, for the checkpoint at Close.
func (t *Tree) WriteIndex(c *cut.Checkpoint) (WrittenIndex, error) {
	w := indexWriter{tree: t, checkpoint: c}
	root, err := w.write(c.Root, nil)
	live := c.Slots.Finish()
	for _, slot := range w.replaced {
		live.Remove(space.One(slot))
	}
	return WrittenIndex{root, live, w.dirtyBytes}, err
}

type indexWriter struct {
	tree       *Tree
	checkpoint *cut.Checkpoint
	// replaced is the old slots of nodes that left the live index after the cut, and were then written
	// again. Those slots were live at the cut, but the checkpoint does not refer to them.
	replaced   []mapping.Slot
	dirtyBytes int
	memory     [disk.MaxFanout][]byte // for the dirty records of a node's leaves
	entries    [disk.MaxFanout]disk.Entry
}

// write brings the subtree n up to date on disk, and returns where it is. The parent of the root is nil.
func (w *indexWriter) write(n, parent *index.Node) (disk.NodeRef, error) {
	if stub := n.Stub(); stub != nil {
		return *stub, nil
	}
	t, c := w.tree, w.checkpoint
	onDisk := disk.Node{Height: uint8(n.Height()), Born: c.Epoch}
	// A bottom node is out of date if a leaf has changed.
	var changed mapping.Epoch
	for _, id := range n.Leaves() {
		var l leaf.Leaf
		t.leaves.LatchEntry(&l, id, leaf.Shared)
		changed = max(changed, c.LastChange(&l))
		l.Unlatch()
	}
	// An upper node is out of date if a child is written: replace then marks the node Stale.
	if n.Leaves() == nil {
		for _, child := range n.Children() {
			ref, err := w.write(child.Node, n)
			if err != nil {
				return ref, err
			}
			onDisk.Entries = append(onDisk.Entries, disk.Entry{Low: child.Low, Child: ref})
		}
	}

	if old := t.StoredCopy(n); old.Current(changed) {
		for _, id := range n.Leaves() {
			c.SkipLeaf(id)
		}
		return old.Ref, nil
	}
	if err := w.addLeaves(&onDisk, n); err != nil {
		return disk.NodeRef{}, err
	}
	ref, err := t.file.WriteNode(&onDisk)
	if err != nil {
		return ref, t.guard.Fail(err)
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
		var l leaf.Leaf
		w.tree.leaves.LatchEntry(&l, child.Leaf, leaf.Shared)
		l.FindMini()
		state, changes, err := w.checkpoint.ReadLeaf(&l, &w.memory[i])
		l.Unlatch()
		if err != nil {
			return err
		}
		addLeaf(onDisk, child.Low, state, changes)
		w.dirtyBytes += len(changes)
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
	stored.Dropped = old.Dropped
	if old.Dropped == 0 {
		t.releaseNode(old, epoch)
	} else { // The node has left the live index since the cut, so only the checkpoint needs the new copy.
		w.replaced = append(w.replaced, old.Slots...)
		t.releaseNode(&stored, old.Dropped)
	}
	*old = stored
	if parent != nil {
		parent.Stored().Stale = true
	}
}

// ChangedSpans returns, in order, spans that cover the bottom nodes which differ from their copies
// on disk. It may miss changes that are made meanwhile.
func (t *Tree) ChangedSpans() (spans []record.Span) {
	for n, span := range t.Root().Loaded {
		switch {
		case n.Leaves() == nil || !t.hasChanged(n):
		case len(spans) > 0 && bytes.Equal(spans[len(spans)-1].High, span.Low):
			spans[len(spans)-1].High = span.High
		default:
			spans = append(spans, span)
		}
	}
	return spans
}

func (t *Tree) hasChanged(bottom *index.Node) bool {
	stored := t.StoredCopy(bottom)
	return slices.ContainsFunc(bottom.Leaves(), func(id mapping.PageID) bool {
		var l leaf.Leaf
		t.leaves.LatchEntry(&l, id, leaf.Shared)
		defer l.Unlatch()
		return !stored.Current(l.Entry.Changed())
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
	var l leaf.Leaf
	if err := t.Latch(&l, key, leaf.Shared); err != nil {
		return nil, err
	}
	defer l.Unlatch()
	t.structure.Lock()
	defer t.structure.Unlock()
	var bottom *index.Node
	for bottom = range t.Root().Path(key) {
		if stored := bottom.Stored(); stored.Slots != nil && wanted(stored) {
			stored.Stale = true
		}
	}
	return t.highFence(bottom), nil
}
