package index

import (
	"bytes"
	"slices"

	"github.com/gobftree/go-bftree/mapping"
)

// Leaf is a leaf's place in the index.
type Leaf struct {
	Low []byte
	ID  mapping.PageID
}

// Editor makes new versions of an index. It holds only memory to reuse, and
// belongs to one goroutine at a time.
type Editor struct {
	path  []step
	items []item
	keys  []byte
}

// step is a node on the path from the root, and the child taken.
type step struct {
	node  *Node
	child int
}

// Replace returns the index in which leaves take the place of those in span,
// which must begin and end at fences. The first of leaves begins at span.Low.
func (e *Editor) Replace(root *Node, span Span, leaves []Leaf) *Node {
	for {
		first := e.descend(root, span.Low)
		end := e.firstOutside(first, span)
		next := e.nextBottomLow()
		if end < len(e.items) || next == nil || !Below(next, span.High) {
			fresh := make([]item, len(leaves))
			for i, leaf := range leaves {
				fresh[i] = item{low: leaf.Low, leaf: leaf.ID}
			}
			e.items = slices.Replace(e.items, first, end, fresh...)
			return e.rewrite()
		}
		// The span goes on in the next bottom node: remove its leaves there first.
		e.descend(root, next)
		e.items = slices.Delete(e.items, 0, e.firstOutside(0, span))
		root = e.rewrite()
	}
}

// descend records the path to key, loads the bottom node's items, and returns
// the place of key's leaf among them.
func (e *Editor) descend(n *Node, key []byte) int {
	e.path, e.keys = e.path[:0], e.keys[:0]
	for n.children != nil {
		i := n.child(key, false)
		e.path = append(e.path, step{n, i})
		n = n.children[i]
	}
	e.items = n.appendItems(e.items[:0], &e.keys)
	return n.child(key, false)
}

func (e *Editor) firstOutside(i int, span Span) int {
	for i < len(e.items) && Below(e.items[i].low, span.High) {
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
		if len(e.items) < minChildren && to < parent.len() {
			e.items = parent.children[to].appendItems(e.items, &e.keys)
			to++
		} else if len(e.items) < minChildren && from > 0 {
			from--
			e.items = append(parent.children[from].appendItems(nil, &e.keys), e.items...)
		}
		nodes := pack(e.items)
		if len(nodes) == 1 && to == from+1 && bytes.Equal(nodes[0].low, parent.children[from].low) {
			return relink(e.path[:level+1], nodes[0].node)
		}
		e.items = slices.Replace(parent.appendItems(e.items[:0], &e.keys), from, to, nodes...)
	}
	return rootOf(e.items)
}

// relink copies a path on which no separator has changed.
func relink(path []step, n *Node) *Node {
	for _, s := range slices.Backward(path) {
		parent := *s.node
		parent.children = slices.Clone(parent.children)
		parent.children[s.child] = n
		n = &parent
	}
	return n
}

// pack spreads items evenly over as few nodes as can hold them.
func pack(items []item) []item {
	nodes := make([]item, (len(items)+maxChildren-1)/maxChildren)
	for i := range nodes {
		count := len(items) / (len(nodes) - i)
		n := newNode(items[:count])
		nodes[i], items = item{low: n.low, node: n}, items[count:]
	}
	return nodes
}

func rootOf(items []item) *Node {
	for len(items) > 1 || items[0].node == nil {
		items = pack(items)
	}
	root := items[0].node
	for len(root.children) == 1 {
		root = root.children[0]
	}
	return root
}

// Builder makes an index from leaves in ascending order, the first with an empty
// low fence. Its zero value is ready.
type Builder struct {
	bottom []item // finished bottom nodes
	items  []item
	keys   []byte
}

// Add adds a leaf, and does not keep low.
func (b *Builder) Add(low []byte, id mapping.PageID) {
	if len(b.items) == maxChildren {
		b.bottom = append(b.bottom, pack(b.items)...)
		b.items, b.keys = b.items[:0], b.keys[:0]
	}
	b.keys = append(b.keys, low...)
	b.items = append(b.items, item{low: b.keys[len(b.keys)-len(low):], leaf: id})
}

// Root returns the index of the leaves added, of which there must be one at least.
func (b *Builder) Root() *Node { return rootOf(append(b.bottom, pack(b.items)...)) }
