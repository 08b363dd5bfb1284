package index

import (
	"github.com/gobftree/go-bftree/internal/base/cpu"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// Find returns the leaf for key, or else the stub that stands in the way.
func (n *Node) Find(key []byte) (id mapping.PageID, stub *Node) {
	for n.children != nil {
		n = n.children[n.child(key, false)]
	}
	if n.leaves == nil {
		return 0, n
	}
	n.use()
	return n.leaves[n.child(key, false)], nil
}

// PrefetchBottom starts to load the bottom node for key into the processor's cache.
func (n *Node) PrefetchBottom(key []byte) {
	for n.children != nil {
		n = n.children[n.child(key, false)]
	}
	n.use()
}

// Peek is Locate without the fences. It reports false for a stub, and does not count as a search
// for Sweep.
func (n *Node) Peek(from []byte, direction record.Direction) (id mapping.PageID, loaded bool) {
	for n.children != nil {
		n = n.children[n.firstOfWalk(from, direction)]
	}
	if n.leaves == nil {
		return 0, false
	}
	return n.leaves[n.firstOfWalk(from, direction)], true
}

// firstOfWalk returns the child with which a walk from a fence starts.
func (n *Node) firstOfWalk(from []byte, direction record.Direction) int {
	if direction == record.Backward && len(from) == 0 {
		return len(n.heads)
	}
	return n.child(from, direction == record.Backward)
}

// use starts a search in a bottom node. There are too many of those to stay in the
// processor's nearer caches, so it overlaps the cache misses.
func (n *Node) use() {
	cpu.Prefetch(n.heads)
	cpu.Prefetch(n.leaves)
	if !n.used.Load() {
		n.used.Store(true)
	}
}

// Locate returns the first leaf of a walk from a fence, or else the stub that stands in
// the way. Forward, that is the leaf for the key from; backward, the leaf for the keys
// just below it. Locate writes the fences of the leaf or the stub to span, reusing its
// memory, which from must not share.
func (n *Node) Locate(from []byte, direction record.Direction, span *record.Span) (id mapping.PageID, stub *Node) {
	var right *Node // the lowest node on the path with a child right of the path
	var rightChild int
	for {
		if n.leaves != nil {
			n.use()
		}
		i := n.firstOfWalk(from, direction)
		if i < len(n.heads) {
			right, rightChild = n, i+1
		}
		if n.children != nil {
			n = n.children[i]
			continue
		}
		span.Low, span.High = n.appendLow(span.Low[:0], i), span.High[:0]
		if right != nil {
			span.High = right.appendLow(span.High, rightChild)
		}
		if n.leaves == nil {
			return 0, n
		}
		return n.leaves[i], nil
	}
}
