package tree

import (
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// Latch latches the leaf for key, and loads the index nodes on the way to it. The caller holds no
// latch, or only that of the leaf's left neighbour.
func (t *Tree) Latch(l *leaf.Leaf, key []byte, mode leaf.Mode) error {
	return t.latch(l, key, record.Forward, nil, mode)
}

// LatchFrom latches, shared, the first leaf of a walk from a fence, and writes the leaf's fences
// to span: see index.Node.Locate.
func (t *Tree) LatchFrom(l *leaf.Leaf, from []byte, direction record.Direction, span *record.Span) error {
	return t.latch(l, from, direction, span, leaf.Shared)
}

// latch descends the index without a lock. The leaf may split, be joined or be evicted before the
// latch is granted. So if the index has changed meanwhile, latch checks that it still leads to the leaf.
func (t *Tree) latch(l *leaf.Leaf, from []byte, direction record.Direction, span *record.Span, mode leaf.Mode) error {
	for {
		root := t.root.Load()
		id, stub := descend(root, from, direction, span)
		if stub != nil {
			if err := t.load(stub); err != nil {
				return err
			}
			continue
		}
		if err := t.leaves.Latch(l, id, mode); err != nil || t.root.Load() == root {
			return err
		}
		if now, stub := descend(t.root.Load(), from, direction, span); stub == nil && now == id {
			return nil
		}
		l.Unlatch()
	}
}

// descend returns the leaf at from, or the stub on the way to it. It fills in span unless that is nil.
func descend(root *index.Node, from []byte, direction record.Direction, span *record.Span) (id mapping.PageID, stub *index.Node) {
	if span == nil {
		return root.Find(from)
	}
	return root.Locate(from, direction, span)
}

// TryLatch is an exclusive Latch that gives up rather than wait or load a node. The caller has
// entered the guard.
func (t *Tree) TryLatch(l *leaf.Leaf, key []byte) bool {
	id, stub := t.Root().Find(key)
	if stub != nil || !t.leaves.TryLatch(l, id) {
		return false
	}
	if now, stub := t.Root().Find(key); stub != nil || now != id {
		l.Unlatch()
		return false
	}
	return true
}

// Locate writes the fences of the leaf for key to span. The caller holds that leaf's latch.
func (t *Tree) Locate(key []byte, span *record.Span) { t.root.Load().Locate(key, record.Forward, span) }

// highFence returns the high fence of a bottom node of the live index.
func (t *Tree) highFence(n *index.Node) []byte {
	var last record.Span
	children := n.Children()
	t.Locate(children[len(children)-1].Low, &last)
	return last.High
}
