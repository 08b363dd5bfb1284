package index

import (
	"bytes"
	"iter"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// Stored is the copy on disk of a node that is in memory. The tree's structure mutex
// guards it. Versions of a node that differ only in which of their descendants are in
// memory share one.
type Stored struct {
	Ref   disk.NodeRef
	Slots []mapping.Slot // nil if there is no copy
	Born  mapping.Epoch  // of the slots
	// Changed is the epoch of the last change to a leaf that the copy has.
	Changed mapping.Epoch
	// Stale says that the node must be written again, even if no leaf has changed.
	Stale bool
	// Dropped is the epoch in which the node left the live index, or zero.
	Dropped mapping.Epoch
}

// Current reports whether the copy is up to date, given the last change to a leaf of the node.
func (s *Stored) Current(changed mapping.Epoch) bool {
	return s.Slots != nil && !s.Stale && changed <= s.Changed
}

// Child is a child of a node: a leaf of a bottom node, or else a node.
type Child struct {
	Low  []byte
	Node *Node
	Leaf mapping.PageID
}

// NewStub returns a node that stands for a subtree on disk.
func NewStub(low []byte, ref disk.NodeRef) *Node {
	n := &Node{low: bytes.Clone(low), stub: &ref, height: ref.Height}
	n.weight = n.ownWeight()
	return n
}

// Stub returns what a stub stands for, or nil if the node is in memory.
func (n *Node) Stub() *disk.NodeRef { return n.stub }

// Stored returns the copy on disk of a node that is in memory.
func (n *Node) Stored() *Stored { return n.stored }

// Low returns the low fence of the node's first leaf.
func (n *Node) Low() []byte { return n.low }

// Height returns the number of levels of nodes, from this one down.
func (n *Node) Height() int { return int(n.height) }

// Children returns the children of a node that is in memory.
func (n *Node) Children() []Child { return n.appendChildren(make([]Child, 0, n.len()), new([]byte)) }

// Leaves returns the leaves of a bottom node, and otherwise nil. It must not be changed.
func (n *Node) Leaves() []mapping.PageID { return n.leaves }

// Weight returns the bytes of the Go heap that the node and those below it take.
func (n *Node) Weight() int64 { return n.weight }

func (n *Node) ownWeight() int64 {
	const fixed = 320 // a Node, and its Stored or its Ref
	return int64(fixed + 8*len(n.heads) + 8*len(n.children) + 4*len(n.leaves) + 4*len(n.tailEnds) +
		len(n.prefix) + len(n.tails) + len(n.low))
}

// Loaded yields the nodes in memory from the root n down, parents first, with their fences.
func (n *Node) Loaded(yield func(*Node, record.Span) bool) { n.yieldLoaded(nil, yield) }

func (n *Node) yieldLoaded(high []byte, yield func(*Node, record.Span) bool) bool {
	more := n.stub != nil || yield(n, record.Span{Low: n.low, High: high})
	for i := 0; more && i < len(n.children); i++ {
		childHigh := high
		if i+1 < len(n.children) {
			childHigh = n.children[i+1].low
		}
		more = n.children[i].yieldLoaded(childHigh, yield)
	}
	return more
}

// Path yields the nodes in memory from n down towards key.
func (n *Node) Path(key []byte) iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for at := n; at.stub == nil && yield(at) && at.children != nil; {
			at = at.children[at.child(key, false)]
		}
	}
}

// Has reports whether a node is a part of the index whose root is n.
func (n *Node) Has(node *Node) bool {
	for n != node && n.children != nil {
		n = n.children[n.child(node.low, false)]
	}
	return n == node
}

// Sweep is the hand of the CLOCK algorithm. From the node for the key from on, it visits
// the nodes in memory that have only leaves or stubs below them, until visit returns false.
// It passes over a bottom node that has been searched since the last sweep. It never
// visits the root.
func (n *Node) Sweep(from []byte, visit func(*Node) bool) bool {
	if n.children == nil {
		return true
	}
	for _, child := range n.children[n.child(from, false):] {
		switch {
		case child.stub != nil:
		case slices.ContainsFunc(child.children, func(below *Node) bool { return below.stub == nil }):
			if !child.Sweep(from, visit) {
				return false
			}
		case !child.used.Swap(false) && !visit(child):
			return false
		}
	}
	return true
}

// StoredAs describes a node that has just been read from ref, or written there.
func StoredAs(ref disk.NodeRef, n *disk.Node) Stored {
	return Stored{Ref: ref, Slots: n.Slots, Born: n.Born, Changed: n.Changed}
}
