package tree

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// IndexMemory says how much memory the index may take.
type IndexMemory struct {
	// Free is the bytes that it takes beside the buffer. Nodes are evicted above Limit.
	Free, Limit int64
	// Borrow, unless it is nil, has the buffer do without that many bytes from now on.
	Borrow func(bytes int64)
}

// pager keeps the index within its memory. Its mutex is held to evict nodes.
type pager struct {
	resized     atomic.Bool // since the last fitIndexLocked
	_           [64]byte
	parkedBytes atomic.Int64
	idsSeen     atomic.Uint32 // the page table keeps the memory of all ids ever used
	roomWanted  func() bool

	lock.Mutex[lock.Pager]
	hand     []byte // the key at which the next sweep starts
	borrowed int64
	merge    func(record.Span)
}

func (p *pager) resize() {
	if !p.resized.Load() {
		p.resized.Store(true)
	}
}

func (p *pager) addParked(bytes int) {
	p.parkedBytes.Add(int64(bytes))
	p.resize()
}

func (p *pager) sawID(id mapping.PageID) {
	for seen := p.idsSeen.Load(); uint32(id) >= seen; seen = p.idsSeen.Load() {
		p.idsSeen.CompareAndSwap(seen, uint32(id)+1)
	}
}

// MemoryChanged has the next AfterUnlatch look at the memory that is taken beside the buffer.
func (t *Tree) MemoryChanged() { t.pager.resize() }

// MergeBeforeEviction sets the function that merges the dirty records of a node before the
// node is written and evicted. Otherwise those records would pile up in the node, which is
// read and written whole. It must be called before the tree is used.
func (t *Tree) MergeBeforeEviction(merge func(record.Span)) { t.pager.merge = merge }

const (
	// idMemory is the bytes for an id in the page table and in the arrays beside it.
	idMemory = 64
	// heapFactor allows for the garbage that Go's collector lets grow beside live memory.
	heapFactor = 2
	// borrowStep keeps the buffer from being resized for each node.
	borrowStep = 256 << 10
)

// MemoryFor estimates the memory of an index that has that many leaves, with short keys.
func MemoryFor(leaves uint64) int64 { return int64(min(leaves, 1<<32)) * (idMemory + heapFactor*20) }

// IndexMemoryUsed returns the bytes that the nodes in memory take, with their leaves' ids and
// parked mini-pages.
func (t *Tree) IndexMemoryUsed() int64 { return int64(t.table.Len())*idMemory + t.heapMemory() }

func (t *Tree) heapMemory() int64 {
	return heapFactor * (t.root.Load().Weight() + t.pager.parkedBytes.Load())
}

// fitIndexLocked evicts nodes until the rest fit the limit, and borrows their memory from
// the buffer. The caller holds the pager's mutex, and has entered the guard.
func (t *Tree) fitIndexLocked() {
	p := &t.pager
	p.resized.Store(false)
	over := t.IndexMemoryUsed() > t.IndexMemory.Limit
	// A first sweep starts half way, a second may only clear marks, and each further one can
	// evict another level.
	for sweeps := t.root.Load().Height() + 2; over && sweeps > 0; sweeps-- {
		from := p.hand
		p.hand = nil
		t.root.Load().Sweep(from, func(n *index.Node) bool {
			t.evict(n)
			if over = t.IndexMemoryUsed() > t.IndexMemory.Limit; !over {
				p.hand = n.Low()
			}
			return over
		})
	}

	// Under writes, a checkpoint may save every leaf sooner than the buffer could give way.
	ids, saved := int64(p.idsSeen.Load()), int64(0)
	if t.Counters.Merges.Load() > 0 {
		saved = ids
	}
	taken := ids*idMemory + t.heapMemory() + heapFactor*(t.cuts.Memory(saved)+t.ValueCache.Memory())
	beyond := max(taken-t.IndexMemory.Free, 0) * 5 / 4 // A busy heap grows past its goal, and is slow to shrink.
	borrowed := (beyond + borrowStep - 1) / borrowStep * borrowStep
	if t.IndexMemory.Borrow != nil && borrowed != p.borrowed {
		p.borrowed = borrowed
		t.IndexMemory.Borrow(borrowed)
	}
}

// evict replaces a node that has only leaves or stubs below it with a stub, unless the node
// is in use. It first writes a node that has changed.
func (t *Tree) evict(n *index.Node) {
	leaves, ok := t.tryLatchAll(n)
	if !ok || t.evictUnchanged(n, leaves) {
		return
	}
	if t.pager.merge != nil && anyDirty(leaves) {
		span := record.Span{Low: n.Low(), High: t.highFence(n)}
		unlatchAll(leaves)
		t.pager.merge(span)
		if leaves, ok = t.tryLatchAll(n); !ok {
			return
		}
	}
	if !t.writeAndEvict(n, leaves) {
		unlatchAll(leaves)
	}
}

func anyDirty(leaves []Leaf) bool {
	for i := range leaves {
		if leaves[i].Dirty() {
			return true
		}
	}
	return false
}

// tryLatchAll latches all leaves of a node of the live index, or none.
func (t *Tree) tryLatchAll(n *index.Node) (leaves []Leaf, ok bool) {
	leaves = make([]Leaf, len(n.Leaves()))
	for i, id := range n.Leaves() {
		if !t.TryLatchID(&leaves[i], id) {
			unlatchAll(leaves[:i])
			return nil, false
		}
	}
	if ok = t.root.Load().Has(n); !ok {
		unlatchAll(leaves)
	}
	return leaves, ok
}

// evictUnchanged reports whether a node's copy on disk is up to date. If so, it evicts the node
// where it can, and releases the leaves in any case.
func (t *Tree) evictUnchanged(n *index.Node, leaves []Leaf) bool {
	var changed mapping.Epoch
	for i := range leaves {
		changed = max(changed, leaves[i].entry.Changed())
	}
	t.structure.Lock()
	defer t.structure.Unlock()
	if !n.Stored().Current(changed) {
		return false
	}
	release, ok := t.claimLocked(n)
	if !ok {
		unlatchAll(leaves)
		return true
	}
	defer release()
	t.unloadLocked(n, n.Stored().Ref, leaves, true)
	return true
}

// claimLocked reports whether a node whose leaves the caller has latched may be evicted. It
// latches the leaf to the left of the node until release: a holder of that leaf may be waiting
// for the id of the node's first leaf, and could deadlock if the id went to another leaf. The
// caller holds the structure mutex.
func (t *Tree) claimLocked(n *index.Node) (release func(), ok bool) {
	root := t.root.Load()
	if !root.Has(n) { // It has been joined with a sibling.
		return nil, false
	}
	id, found := root.LeafBefore(n.Low())
	if !found || n.Leaves() == nil {
		return func() {}, true
	}
	left := t.table.Entry(id)
	return left.Unlock, left.TryLock()
}

// writeAndEvict evicts a node that has changed, and reports whether it did.
func (t *Tree) writeAndEvict(n *index.Node, leaves []Leaf) bool {
	if t.Guard.Err() != nil {
		return false
	}
	onDisk := disk.Node{Height: uint8(n.Height()), Born: t.cuts.Epoch()}
	for i, child := range n.Children() {
		if child.Node != nil {
			onDisk.Entries = append(onDisk.Entries, disk.Entry{Low: child.Low, Child: *child.Node.Stub()})
		} else {
			addLeaf(&onDisk, child.Low, cut.StateOf(leaves[i].ForCut()), leaves[i].CopyChanges())
		}
	}
	ref, err := t.Pages.WriteNode(&onDisk)
	stored := index.StoredAs(ref, &onDisk)
	if err != nil {
		_ = t.Guard.Fail(err) // The next write reports it.
		return false
	}

	t.structure.Lock()
	defer t.structure.Unlock()
	release, ok := t.claimLocked(n)
	if !ok {
		for _, slot := range stored.Slots {
			t.Slots.Cancel(space.One(slot))
		}
		return false
	}
	defer release()
	t.commitNode(&stored, t.cuts.Epoch())
	t.unloadLocked(n, stored.Ref, leaves, false)
	return true
}

// unloadLocked replaces a node with a stub for ref, and frees its leaves' ids.
func (t *Tree) unloadLocked(n *index.Node, ref disk.NodeRef, leaves []Leaf, sameCopy bool) {
	for i := range leaves {
		t.cuts.UnloadLeaf(leaves[i].ForCut())
		t.dropFromTier(&leaves[i])
	}
	root := t.structure.editor.Swap(t.root.Load(), n, index.NewStub(n.Low(), ref), sameCopy)
	t.dropReplacedLocked()
	if !sameCopy {
		// Once the node is loaded again, a change must have a later epoch than those it has.
		t.cuts.EndEpoch()
	}
	t.publishLocked(root)
	for i := range leaves {
		t.unload(&leaves[i])
	}
}
