// Package cache decides what the buffer holds: which records a read brings in, how
// much room a mini-page gets, and what stays of one that has grown old.
//
// The cache never changes what a leaf contains, and never writes to disk. If dirty records
// must leave the buffer, a method says so, and its caller has them merged. If the buffer is full, a
// method returns the bytes that it needed, and its caller makes room with no latch held.
//
// Unless it says otherwise, a method that takes a leaf needs its exclusive latch.
package cache

import (
	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/minipage"
)

// Policy is all that options change about caching. It is fixed at Open.
type Policy struct {
	// Traits come from the buffer manager, and set the flash mode apart.
	buffer.Traits
	Off ablate.Switches

	PromotionRate, ScanPromotionRate float64
	// Throttled lowers those rates while promoting gains nothing. That pays where the page cache
	// may serve a miss, which then costs little more than a promotion.
	Throttled bool
	// NeverMerge parks dirty records instead of merging them, and joins no leaves. What a
	// read-only store wrote would stay in memory, at a page for each leaf.
	NeverMerge bool
}

// WritesOnSplit reports whether a mini-page that outgrows its limit is written at
// once as several leaves, LS-LRU's multi-split commit, rather than split in memory.
func (p *Policy) WritesOnSplit() bool { return p.WholeLeaves && !p.ReadBeforeWrite }

// Cache applies a Policy to a tree's buffer.
type Cache struct {
	Policy
	// Wake is notified when the evictor may have work.
	Wake sched.Signal

	tree     *tree.Tree
	leaves   *leaf.Table
	file     *disk.File
	counters *stats.Counters
	buffer   buffer.Manager
	memory   []byte // of the buffer
	extents  *valuecache.Cache
	_        [64]byte

	ageing   ageing
	wear     wear
	_        [64]byte
	throttle throttle
}

// New returns the cache of t, which was made of parts.
func New(t *tree.Tree, parts tree.Config, manager buffer.Manager, extents *valuecache.Cache, policy Policy) *Cache {
	return &Cache{
		Policy: policy, Wake: sched.NewSignal(), tree: t, leaves: parts.Leaves, file: parts.File, counters: parts.Counters,
		buffer: manager, memory: manager.Memory(), extents: extents,
	}
}

// Size returns the size of the buffer.
func (c *Cache) Size() int64 { return int64(len(c.memory)) }

// Needed is the size of a block for which the buffer had no room, or zero.
type Needed buffer.Size

// Alloc returns a block for a leaf, of size bytes at least and, if the buffer allows,
// of headroom more.
func (c *Cache) Alloc(l *leaf.Leaf, size, headroom int, priority buffer.Priority) (leaf.Block, Needed) {
	want := buffer.Size(max(size, min(size+headroom, int(c.Largest))))
	addr, granted := c.buffer.Alloc(buffer.Owner(l.ID), want, priority)
	if c.buffer.Low() {
		c.Wake.Notify()
	}
	if addr == 0 {
		return leaf.Block{}, Needed(want)
	}
	return leaf.Block{Addr: addr, Memory: c.memory[addr : addr+buffer.Addr(min(granted, c.Largest))]}, 0
}

// Free undoes Alloc.
func (c *Cache) Free(b leaf.Block) { c.buffer.Free(b.Addr) }

// Headroom returns the spare bytes for a mini-page of that size that takes writes.
func (c *Cache) Headroom(size int) int {
	least := size / 16
	if c.buffer.Crowded() {
		return least
	}
	if size > int(c.Limit) {
		return size / 2
	}
	return max(least, min(size/3+64, int(c.Limit)-size))
}

// copyTo makes a selection of page, which takes size bytes, the leaf's mini-page.
func (c *Cache) copyTo(l *leaf.Leaf, page minipage.Page, s minipage.Selection, size, headroom int, priority buffer.Priority) Needed {
	b, needed := c.Alloc(l, size, headroom, priority)
	if needed == 0 {
		l.Attach(b, page.CopyTo(b.Memory, s))
	}
	return needed
}

// Fit is the outcome of making a mini-page ready for a write. Its zero value says
// that the mini-page is ready.
type Fit struct {
	Needed Needed
	// Full says that the mini-page has reached its limit, so the leaf must split.
	Full bool
}

// FitWrite makes room for r, for which the mini-page's search gave i and found.
func (c *Cache) FitWrite(l *leaf.Leaf, i int, found bool, r *minipage.Record) Fit {
	if l.Mini == nil {
		return Fit{Needed: c.create(l, r, c.Headroom)}
	}
	need := l.Mini.Need(i, found, r)
	switch {
	case need <= l.Mini.Free():
		return Fit{}
	case l.Mini.Used() <= c.limit(l.Mini):
		return Fit{Needed: c.grow(l, need, c.Headroom)}
	default:
		return Fit{Full: true}
	}
}

func noHeadroom(int) int { return 0 }

// create gives the leaf for r.Key, which has no mini-page, one with room for r.
func (c *Cache) create(l *leaf.Leaf, r *minipage.Record, headroom func(size int) int) Needed {
	s := leaf.NewScratch()
	defer s.Release()
	c.tree.Locate(r.Key, &s.Span)
	size := minipage.EmptySize(s.Span.Low, s.Span.High) + r.Size(minipage.CommonPrefix(s.Span.Low, s.Span.High))
	b, needed := c.Alloc(l, size, headroom(size), buffer.Normal)
	if needed != 0 {
		return needed
	}
	page := minipage.New(b.Memory, s.Span.Low, s.Span.High, nil)
	if l.Disk().Slot == 0 {
		page.MarkWhole()
	}
	l.Attach(b, page)
	return 0
}

// grow copies the mini-page to a block with need free bytes.
func (c *Cache) grow(l *leaf.Leaf, need int, headroom func(size int) int) Needed {
	size := l.Mini.Used() + need
	return c.copyTo(l, l.Mini, minipage.All, size, headroom(size), buffer.Normal)
}

// ascendingLimit lets a mini-page that is filled in key order collect several leaves'
// worth. Only then is it known how many records a full leaf takes, since the prefix
// that they share depends on where the leaf ends.
const ascendingLimit = 16 << 10

// maxRecord bounds the bytes that one record takes in a page.
const maxRecord = minipage.MaxInline + 16

// limit returns the size past which a mini-page grows no more.
func (c *Cache) limit(mini minipage.Page) int {
	limit := int(c.Limit)
	if mini.Ascending() && !c.WritesOnSplit() {
		limit = ascendingLimit
	}
	return min(limit, int(c.Largest)-maxRecord)
}
