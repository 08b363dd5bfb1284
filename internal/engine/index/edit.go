package index

import (
	"bytes"
	"slices"

	"github.com/gobftree/go-bftree/internal/record"
)

// Editor makes new versions of an index. It belongs to one goroutine at a time.
type Editor struct {
	// Fanout is the most children that an edit gives a node, from 4 to disk.MaxFanout.
	Fanout int

	path    []step
	items   []Child
	keys    []byte
	dropped []*Stored
}

// Dropped returns the copies on disk of the nodes that edits have replaced since the last
// call, some more than once. The slice is valid until the next edit.
func (e *Editor) Dropped() []*Stored {
	// Pointers that stayed behind would keep old versions of the index in memory.
	clear(e.path[:cap(e.path)])
	clear(e.items[:cap(e.items)])
	dropped := e.dropped
	e.dropped = e.dropped[:0]
	return dropped
}

// step is a node on the path from the root, and the child taken.
type step struct {
	node  *Node
	child int
}

// Replace returns the index in which leaves take the place of those in span,
// which must be in memory, and begin and end at fences.
// The first of leaves begins at span.Low.
func (e *Editor) Replace(root *Node, span record.Span, leaves []Child) *Node {
	for {
		first := e.descend(root, span.Low)
		end := e.firstOutside(first, span)
		next := e.nextBottomLow()
		if end < len(e.items) || next == nil || !record.Below(next, span.High) {
			e.items = slices.Replace(e.items, first, end, leaves...)
			return e.rewrite()
		}
		// The span goes on in the next bottom Node: remove its leaves there first.
		e.descend(root, next)
		e.items = slices.Delete(e.items, 0, e.firstOutside(0, span))
		root = e.rewrite()
	}
}

// descend drops the nodes on the path to key, and lists the bottom node's children in
// e.items. It returns the index of key's leaf among them.
func (e *Editor) descend(n *Node, key []byte) int {
	e.path, e.keys = e.path[:0], e.keys[:0]
	for n.children != nil {
		i := n.child(key, false)
		e.path = append(e.path, step{n, i})
		n = n.children[i]
	}
	e.dropPath(n)
	e.items = n.appendChildren(e.items[:0], &e.keys)
	return n.child(key, false)
}

func (e *Editor) firstOutside(i int, span record.Span) int {
	for i < len(e.items) && record.Below(e.items[i].Low, span.High) {
		i++
	}
	return i
}

// nextBottomLow returns the low fence of the bottom node right of the path.
func (e *Editor) nextBottomLow() []byte {
	for _, s := range slices.Backward(e.path) {
		if s.child+1 < s.node.len() {
			return s.node.children[s.child+1].low
		}
	}
	return nil
}

// rewrite makes e.items the contents of the node at the end of the path, splits
// or joins nodes on the way up as they need, and returns the new root.
func (e *Editor) rewrite() *Node {
	for level := len(e.path) - 1; level >= 0; level-- {
		parent, from := e.path[level].node, e.path[level].child
		to := from + 1
		// An underfull node is joined with a sibling, unless that would take a read.
		underfull := len(e.items) < max(e.Fanout/4, 2)
		if underfull && to < parent.len() && parent.children[to].stub == nil {
			e.dropped = append(e.dropped, parent.children[to].stored)
			e.items = parent.children[to].appendChildren(e.items, &e.keys)
			to++
		} else if underfull && from > 0 && parent.children[from-1].stub == nil {
			from--
			e.dropped = append(e.dropped, parent.children[from].stored)
			e.items = append(parent.children[from].appendChildren(nil, &e.keys), e.items...)
		}
		nodes := e.pack(e.items)
		if len(nodes) == 1 && to == from+1 && bytes.Equal(nodes[0].Low, parent.children[from].low) {
			return relink(e.path[:level+1], nodes[0].Node, false)
		}
		e.items = slices.Replace(parent.appendChildren(e.items[:0], &e.keys), from, to, nodes...)
	}
	return e.rootOf(e.items)
}

// relink copies a path on which no separator has changed.
func relink(path []step, n *Node, sameCopy bool) *Node {
	for _, s := range slices.Backward(path) {
		old := s.node
		parent := &Node{
			heads: old.heads, prefix: old.prefix, tails: old.tails, tailEnds: old.tailEnds, low: old.low, height: old.height,
			children: slices.Clone(old.children), stored: old.stored, weight: old.weight + n.weight - old.children[s.child].weight,
		}
		parent.children[s.child] = n
		if !sameCopy {
			parent.stored = new(Stored)
		}
		n = parent
	}
	return n
}

// pack spreads items evenly over as few nodes as can hold them.
func (e *Editor) pack(items []Child) []Child {
	nodes := make([]Child, (len(items)+e.Fanout-1)/e.Fanout)
	for i := range nodes {
		count := len(items) / (len(nodes) - i)
		n := NewNode(items[:count])
		nodes[i], items = Child{Low: n.low, Node: n}, items[count:]
	}
	return nodes
}

func (e *Editor) rootOf(items []Child) *Node {
	for len(items) > 1 || items[0].Node == nil {
		items = e.pack(items)
	}
	root := items[0].Node
	for len(root.children) == 1 {
		e.dropped = append(e.dropped, root.stored)
		root = root.children[0]
	}
	return root
}

// Swap returns the index in which node takes the place of old, which must be under root.
// The node old is a stub that has been loaded, or a node that is being evicted. Unless
// sameCopy says that both have one copy on disk, Swap drops old and the nodes above it.
func (e *Editor) Swap(root, old, node *Node, sameCopy bool) *Node {
	e.path = e.path[:0]
	for n := root; n != old; {
		i := n.child(old.low, false)
		e.path, n = append(e.path, step{n, i}), n.children[i]
	}
	if !sameCopy {
		e.dropPath(old)
	}
	return relink(e.path, node, sameCopy)
}

// dropPath drops the nodes of the path, and the last one below them.
func (e *Editor) dropPath(last *Node) {
	for _, s := range e.path {
		e.dropped = append(e.dropped, s.node.stored)
	}
	if last.stub == nil {
		e.dropped = append(e.dropped, last.stored)
	}
}
