package disk

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/mapping"
)

// Builder writes an index from the bottom up, given its leaves in ascending order. It keeps
// one node of each level in memory.
type Builder struct {
	File   *File
	Fanout int
	Born   mapping.Epoch // of all nodes and leaves
	// Slots takes the slots of the nodes, which are reserved.
	Slots *space.Usage

	levels [][]Entry // from the bottom
}

// Add adds a leaf. The low fence of the first is empty.
func (b *Builder) Add(low []byte, leaf mapping.Leaf) error {
	return b.add(0, Entry{Low: bytes.Clone(low), Leaf: leaf, Born: b.Born})
}

func (b *Builder) add(level int, e Entry) error {
	if level == len(b.levels) {
		b.levels = append(b.levels, nil)
	}
	if len(b.levels[level]) == b.Fanout {
		if err := b.flush(level); err != nil {
			return err
		}
	}
	b.levels[level] = append(b.levels[level], e)
	return nil
}

// flush writes the node of a level, and adds it to the level above.
func (b *Builder) flush(level int) error {
	entries := b.levels[level]
	node := &Node{Height: uint8(level + 1), Born: b.Born, Entries: entries}
	ref, err := b.File.WriteNode(node)
	if err != nil {
		return err
	}
	for _, slot := range node.Slots {
		b.Slots.Add(space.One(slot))
	}
	b.levels[level] = entries[:0]
	return b.add(level+1, Entry{Low: entries[0].Low, Child: ref})
}

// Finish writes the rest, and returns the root. It is zero if no leaf was added.
func (b *Builder) Finish() (NodeRef, error) {
	for level := 0; level < len(b.levels); level++ {
		if top := b.levels[level]; level > 0 && level == len(b.levels)-1 && len(top) == 1 {
			return top[0].Child, nil
		}
		if err := b.flush(level); err != nil {
			return NodeRef{}, err
		}
	}
	return NodeRef{}, nil
}
