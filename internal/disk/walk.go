package disk

import (
	"iter"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Nodes yields every node of the subtree at root, which covers span, parents first and in key order.
// A node that cannot be read comes with its error and has only its Span. The zero root has no nodes.
func (f *File) Nodes(root NodeRef, span record.Span) iter.Seq2[*Node, error] {
	return func(yield func(*Node, error) bool) {
		if root.At.Slot != 0 {
			f.yieldNodes(root, span, yield)
		}
	}
}

func (f *File) yieldNodes(ref NodeRef, span record.Span, yield func(*Node, error) bool) bool {
	node, err := f.ReadNode(ref, span)
	if err != nil {
		node = &Node{Span: span}
	}
	more := yield(node, err)
	for i := 0; more && node.Height > 1 && i < len(node.Entries); i++ {
		more = f.yieldNodes(node.Entries[i].Child, node.SpanOf(i), yield)
	}
	return more
}

// Leaves yields the entries of a bottom node with their fences, and nothing for any other node.
func (n *Node) Leaves(yield func(*Entry, record.Span) bool) {
	for i := 0; n.Height == 1 && i < len(n.Entries); i++ {
		if !yield(&n.Entries[i], n.SpanOf(i)) {
			return
		}
	}
}

// RebuildUsage finds the slots of a checkpoint without its slot map. It reads every node, and the
// leaves that have large values.
func (f *File) RebuildUsage(root NodeRef) (*space.Usage, error) {
	usage := new(space.Usage)
	for node, err := range f.Nodes(root, record.Span{}) {
		if err != nil {
			return nil, err
		}
		for _, slot := range node.Slots {
			usage.Use(space.One(slot))
		}
		for entry := range node.Leaves {
			if err := f.useLeaf(usage, entry); err != nil {
				return nil, err
			}
		}
	}
	return usage, nil
}

// useLeaf adds the slots of a leaf and of its large values to usage.
func (f *File) useLeaf(usage *space.Usage, e *Entry) error {
	records, hasSlot := e.Changes, SlotsAt(e.Leaf.Location) > 0
	if hasSlot {
		usage.Use(space.One(e.Leaf.Slot))
	}
	if !e.Leaf.HasLarge {
		return nil
	}
	if hasSlot {
		onDisk, err := f.ReadLeaf(e.Leaf.Location, vfs.AlignedBuffer(space.SlotSize))
		if err != nil {
			return err
		}
		records = record.Combine(new([]byte), onDisk, e.Changes)
	}
	for i := 0; records != nil && i < records.Len(); i++ {
		v, err := tagged.Of(records, i)
		if err != nil {
			return f.Corrupt(e.Leaf.Slot, err.Error())
		}
		if v.InExtent() {
			usage.Use(RunOf(v.Extent))
		}
	}
	return nil
}
