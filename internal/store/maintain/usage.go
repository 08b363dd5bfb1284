package maintain

import (
	"github.com/gobftree/go-bftree/internal/disk/manifest"
	"github.com/gobftree/go-bftree/internal/disk/pagefile"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// RebuildUsage finds the slots of a checkpoint without its slot map. It reads every node, and the
// leaves that have large values.
func RebuildUsage(pages *pagefile.File, root index.Ref) (*space.Usage, error) {
	r := usageRebuilder{pages: pages, slot: vfs.AlignedBuffer(space.SlotSize), scratch: tree.NewScratch()}
	defer r.scratch.Release()
	if root.At.Slot == 0 {
		return &r.usage, nil
	}
	return &r.usage, r.addNode(root, index.Span{})
}

type usageRebuilder struct {
	pages   *pagefile.File
	usage   space.Usage
	slot    []byte
	scratch *tree.Scratch
}

func (r *usageRebuilder) addNode(ref index.Ref, span index.Span) error {
	node, err := manifest.ReadNode(r.pages, ref, span)
	if err != nil {
		return err
	}
	for _, slot := range node.Slots {
		r.usage.Use(space.One(slot))
	}
	for i := 0; i < len(node.Entries) && err == nil; i++ {
		if node.Height > 1 {
			err = r.addNode(node.Entries[i].Child, node.SpanOf(i))
		} else {
			err = r.addLeaf(&node.Entries[i])
		}
	}
	return err
}

func (r *usageRebuilder) addLeaf(e *manifest.Entry) error {
	records, hasSlot := e.Changes, pagefile.SlotsAt(e.Leaf.Location) > 0
	if hasSlot {
		r.usage.Use(space.One(e.Leaf.Slot))
	}
	if !e.Leaf.HasLarge {
		return nil
	} else if hasSlot {
		onDisk, err := r.pages.Read(e.Leaf.Location, r.slot)
		if err != nil {
			return err
		}
		records = tree.Combine(&r.scratch.Page, onDisk, e.Changes)
	}
	for c := tree.NewCursor(records, &r.scratch.Key); c.Valid; c.Next() {
		if !c.Record.Large {
			continue
		}
		if v, err := tagged.Parse(c.Record.Value); err != nil {
			return r.pages.Corrupt(e.Leaf.Slot, err.Error())
		} else if v.InExtent() {
			r.usage.Use(v.Extent.Run())
		}
	}
	return nil
}
