package engine

import (
	"cmp"
	"math"

	"github.com/gobftree/go-bftree/circbuf"
	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
)

const (
	// freeIndexMemory is what the index takes beside CacheSize. Beyond that it takes from the
	// buffer, and its nodes are evicted once it has half.
	freeIndexMemory = 8 << 20
	// leastBuffer is the smallest buffer that works.
	leastBuffer = 128 << 10
	// idMemory is the bytes for an id in the page table and in the arrays beside it.
	idMemory = 64
	// leafMemory estimates the bytes of index for each leaf, if keys are short.
	leafMemory = idMemory + heapFactor*20
	// heapFactor allows for the garbage that Go's collector lets grow beside live memory.
	heapFactor = 2
	// borrowStep keeps the buffer from being resized for each node.
	borrowStep = 256 << 10
)

// newBuffer divides CacheSize between the buffer and the index, whose root is given.
func newBuffer(o *Options, root disk.NodeRef) (manager buffer.Manager, indexLimit int64, err error) {
	share := o.CacheSize / 2
	if o.Flash != nil && !o.ReadOnly {
		// This buffer cannot shrink later, so the index gets what it needs as it is now.
		needed := int64(min(root.Leaves, 1<<32))*leafMemory - freeIndexMemory
		share = max(min(needed, share, o.CacheSize-leastBuffer), 0)
		manager, err = flashbuf.New(o.CacheSize-share, *o.Flash)
	} else {
		manager, err = circbuf.New(o.CacheSize, o.CopyOnAccessShare)
	}
	return manager, cmp.Or(o.Off.IndexMemory, freeIndexMemory+share), err
}

// pager is the state of the eviction of index nodes.
type pager struct {
	lock.Mutex[lock.Pager]
	limit    int64  // the bytes of index above which nodes are evicted
	hand     []byte // the key at which the next sweep starts
	borrowed int64  // from the buffer
}

// latch latches the leaf for key. If that would load an index node, latch first evicts others to make
// room for it, so the caller must hold no latch.
func (e *Engine) latch(l *leaf.Leaf, key []byte, mode leaf.Mode) error {
	if e.leaves.Resized.Load() {
		e.fitIndexBeforeLoad(key, record.Forward)
	}
	return e.tree.Latch(l, key, mode)
}

// latchFrom is tree.Tree.LatchFrom, on the terms of latch.
func (e *Engine) latchFrom(l *leaf.Leaf, from []byte, direction record.Direction, span *record.Span) error {
	if e.leaves.Resized.Load() {
		e.fitIndexBeforeLoad(from, direction)
	}
	return e.tree.LatchFrom(l, from, direction, span)
}

// fitIndexBeforeLoad makes room in the index if a walk from a fence would load a node. It waits for
// the pager's mutex, so that loads cannot outrun evictions.
func (e *Engine) fitIndexBeforeLoad(from []byte, direction record.Direction) {
	if _, loaded := e.tree.Root().Peek(from, direction); loaded || e.guard.Enter() != nil {
		return
	}
	defer e.guard.Leave()
	e.pager.Lock()
	e.fitIndexLocked()
	e.pager.Unlock()
	e.spill()
}

// tidy does the I/O that reads and writes put off while they hold latches. It keeps the index and
// what cuts keep within their memory, and takes part in the fast tier's work. So a Get that has
// loaded a node may write pages here. The caller holds no latch.
func (e *Engine) tidy() {
	tierHasWork := e.tier != nil && e.tier.HasWork()
	if !tierHasWork && !e.cuts.NeedsSpill() && !e.leaves.Resized.Load() || e.guard.Enter() != nil {
		return
	}
	defer e.guard.Leave()
	if e.pager.TryLock() {
		e.fitIndexLocked()
		e.pager.Unlock()
	}
	e.spill()
	if e.tier != nil && e.tier.HasWork() {
		e.tier.ApplyEvents()
	}
}

func (e *Engine) spill() {
	if e.cuts.NeedsSpill() && e.guard.Err() == nil {
		if err := e.cuts.Spill(); err != nil {
			_ = e.guard.Fail(err) // The next write reports it.
		}
	}
}

// indexMemory returns the bytes that the nodes in memory take, with their leaves' ids and
// parked mini-pages.
func (e *Engine) indexMemory() int64 {
	ids, _, parked := e.leaves.Memory()
	return ids*idMemory + heapFactor*(e.tree.Root().Weight()+parked)
}

// fitIndexLocked evicts nodes by CLOCK until the rest fit the limit, and borrows their memory from
// the buffer. The caller holds the pager's mutex, and has entered the guard.
func (e *Engine) fitIndexLocked() {
	p := &e.pager
	e.leaves.Resized.Store(false)
	over := e.indexMemory() > p.limit
	// A first sweep starts half way, a second may only clear marks, and each further one can
	// evict another level.
	for sweeps := e.tree.Root().Height() + 2; over && sweeps > 0; sweeps-- {
		from := p.hand
		p.hand = nil
		e.tree.Root().Sweep(from, func(n *index.Node) bool {
			e.evictNode(n)
			over = e.indexMemory() > p.limit
			if !over {
				p.hand = n.Low()
			}
			return over
		})
	}
	if lender, ok := e.buffer.(buffer.Lender); ok {
		if needed := e.memoryToBorrow(); needed != p.borrowed {
			p.borrowed = needed
			lender.Lend(needed)
			e.cache.Wake.Notify()
		}
	}
}

// evictNode merges the dirty records of a node before it evicts the node. Otherwise those records
// would pile up in the node, which is read and written whole.
func (e *Engine) evictNode(n *index.Node) {
	if toMerge := e.tree.EvictNode(n, !e.cache.NeverMerge); toMerge != nil {
		_, _ = e.reshaper.Rewrite(*toMerge, math.MaxInt, (*leaf.Leaf).Dirty) // What fails stays dirty.
		e.tree.EvictNode(n, false)
	}
}

// memoryToBorrow returns the bytes that the buffer must do without, for all that lies beside it.
func (e *Engine) memoryToBorrow() int64 {
	_, ids, parked := e.leaves.Memory() // The page table keeps the memory of every id ever used.
	var saved int64
	if e.counters.Merges.Load() > 0 {
		saved = ids // Reserve a checkpoint's memory now; the buffer shrinks too slowly.
	}
	heap := e.tree.Root().Weight() + parked + e.cuts.Memory(saved) + e.extents.Memory()
	beyond := max(ids*idMemory+heapFactor*heap-freeIndexMemory, 0)
	beyond += beyond / 4 // A busy heap grows past its goal, and is slow to shrink.
	return (beyond + borrowStep - 1) / borrowStep * borrowStep
}
