// Package index holds the inner nodes of the tree: an ordered map from the low
// fence of each leaf to its page id.
//
// Nodes never change. An edit copies the nodes on its path and returns a new root.
// Readers therefore take no latch, and holding on to a root keeps the whole index as it
// was, for a cut.
//
// A subtree that is not in memory is a stub. Loading a node and evicting one are edits
// like any other. The package itself does no I/O.
package index

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/cpu"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

const headBytes = 7

// Node is an inner node, and the index below it.
//
// Separator i is the low fence of child i+1. It is stored as the prefix that all
// of the node's separators share, a head, and a tail.
type Node struct {
	heads    []head
	children []*Node          // of an upper node
	leaves   []mapping.PageID // of a bottom node
	prefix   []byte
	used     atomic.Bool // a bottom node has been searched since the last Sweep
	height   uint8
	tails    []byte
	tailEnds []uint32 // nil if there are no tails
	low      []byte   // the low fence of the first child

	stub   *disk.NodeRef // of a stub, which has neither children nor leaves
	stored *Stored       // of any other node
	weight int64
}

// A head is the first 7 bytes of a string, zero-padded, then its length up to 8.
// Heads order as their strings do, and only strings of 8 bytes or more can tie.
type head uint64

func headOf(s []byte) head {
	if len(s) > headBytes {
		return head(binary.BigEndian.Uint64(s)&^0xff | (headBytes + 1))
	}
	h := head(len(s))
	for i, b := range s {
		h |= head(b) << (56 - 8*i)
	}
	return h
}

func (n *Node) tail(i int) []byte {
	if n.tailEnds == nil {
		return nil
	}
	return n.tails[n.tailEnds[i]:n.tailEnds[i+1]]
}

// appendLow appends the low fence of child i.
func (n *Node) appendLow(dst []byte, i int) []byte {
	if i == 0 {
		return append(dst, n.low...)
	}
	h := n.heads[i-1]
	dst = binary.BigEndian.AppendUint64(append(dst, n.prefix...), uint64(h))
	return append(dst[:len(dst)-8+min(int(h&0xff), headBytes)], n.tail(i-1)...)
}

// child returns the number of separators that are at most key or, if strict,
// below it.
func (n *Node) child(key []byte, strict bool) int {
	if len(n.prefix) > 0 {
		if !bytes.HasPrefix(key, n.prefix) {
			if bytes.Compare(key, n.prefix) < 0 {
				return 0
			}
			return len(n.heads)
		}
		key = key[len(n.prefix):]
	}
	h := headOf(key)
	low := countBelow(n.heads, h)
	if low == len(n.heads) || n.heads[low] != h {
		return low
	}
	tail := key[min(len(key), headBytes):]
	for high := low + countBelow(n.heads[low:], h+1); low < high; {
		middle := int(uint(low+high) / 2)
		if order := bytes.Compare(n.tail(middle), tail); order < 0 || order == 0 && !strict {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// countBelow is a binary search that does not branch on the data.
func countBelow(heads []head, h head) int {
	if len(heads) == 0 {
		return 0
	}
	base := 0
	for n := len(heads); n > 1; {
		half := n >> 1
		_, below := bits.Sub64(uint64(heads[base+half-1]), uint64(h), 0)
		base += half & -int(below)
		n -= half
	}
	_, below := bits.Sub64(uint64(heads[base]), uint64(h), 0)
	return base + int(below)
}

func (n *Node) len() int { return len(n.heads) + 1 }

// appendChildren appends the node's children.
func (n *Node) appendChildren(items []Child, keys *[]byte) []Child {
	for i := range n.len() {
		if n.children != nil {
			items = append(items, Child{Low: n.children[i].low, Node: n.children[i]})
			continue
		}
		start := len(*keys)
		*keys = n.appendLow(*keys, i)
		items = append(items, Child{Low: (*keys)[start:], Leaf: n.leaves[i]})
	}
	return items
}

// NewNode makes a node of 1 to disk.MaxFanout children, and keeps none of their keys. It has no
// copy on disk.
func NewNode(items []Child) *Node {
	n := &Node{heads: make([]head, len(items)-1), low: bytes.Clone(items[0].Low), height: 1, stored: new(Stored)}
	if items[0].Node != nil {
		n.children = make([]*Node, len(items))
		for i := range items {
			n.children[i], n.height = items[i].Node, items[i].Node.height+1
			n.weight += items[i].Node.weight
		}
	} else {
		n.leaves = make([]mapping.PageID, len(items))
		for i := range items {
			n.leaves[i] = items[i].Leaf
		}
	}
	if len(items) > 1 {
		n.setSeparators(items[1:])
	}
	n.weight += n.ownWeight()
	n.used.Store(n.leaves != nil)
	return n
}

func (n *Node) setSeparators(items []Child) {
	first := items[0].Low
	prefix := minipage.CommonPrefix(first, items[len(items)-1].Low)
	n.prefix = bytes.Clone(first[:prefix])
	size := 0
	for i := range items {
		n.heads[i] = headOf(items[i].Low[prefix:])
		size += max(len(items[i].Low)-prefix-headBytes, 0)
	}
	if size == 0 {
		return
	}
	n.tails, n.tailEnds = make([]byte, 0, size), make([]uint32, len(items)+1)
	for i := range items {
		low := items[i].Low
		n.tails = append(n.tails, low[min(prefix+headBytes, len(low)):]...)
		n.tailEnds[i+1] = uint32(len(n.tails))
	}
}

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
