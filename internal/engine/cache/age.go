package cache

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/minipage"
)

// Replacement is generalised CLOCK over records: a read adds heat, and a sweep of the
// circular buffer drops what has none and cools the rest. As in 2Q, a share of the
// buffer is kept for records on probation.

// probationShare is that share, as a divisor.
const probationShare = 5

// ageing is the measurements by which old mini-pages are judged.
type ageing struct {
	// recentCold is the cold bytes in about the last buffer's worth of old mini-pages.
	recentCold atomic.Int64
	// usualColdDirty is a moving average of the cold dirty bytes in an old mini-page.
	usualColdDirty atomic.Int64

	swept                atomic.Int64  // bytes, in this sweep
	hits, merges, splits atomic.Uint64 // at the start of this sweep
	// steady says that in the last sweep, few merges split their leaf.
	steady atomic.Bool
	// writeBound says that in the last sweep, merges took more I/O than hits saved. The
	// room of warm records is then better spent on absorbing writes.
	writeBound atomic.Bool
}

// Retention says which cached records stay cached when their leaf is written.
type Retention uint8

// The retentions.
const (
	KeepAll Retention = iota
	KeepWarm
	KeepCooled // what is warm, with less heat
	KeepNone
)

// survivors says what stays of an old mini-page. Cold records always go. Warm records lose heat only
// while cold ones are scarce. So a stream of records that are used once cannot wear down a hot set that
// fits the buffer. A hot set that is hardly read loses heat all the same.
func (c *Cache) survivors(l *leaf.Leaf) (minipage.Selection, Retention) {
	if c.ageing.recentCold.Load() < c.Size()/probationShare || c.ageing.writeBound.Load() || c.Off.Probation {
		l.Demote()
		return minipage.Cooled, KeepCooled
	}
	return minipage.Warm, KeepWarm
}

// countCold adds a mini-page of that size, whose warm part is warm, to recentCold.
// Each mini-page is counted once in a sweep. A sample stands for weight mini-pages.
func (c *Cache) countCold(size int, warm minipage.Measure, weight int64) {
	a, window := &c.ageing, c.Size()
	recent := a.recentCold.Load()
	gained, faded := int64(size-warm.Size+warm.ColdDirty), (recent*int64(size)+window-1)/window
	a.recentCold.Store(recent + weight*(gained-faded))
	if a.swept.Add(weight*int64(size)) >= window {
		counters := c.counters
		hits, merges := counters.Hits.Load()+counters.ScanHits.Load(), counters.Merges.Load()
		a.swept.Store(0)
		splits, merged := counters.Splits.Load(), merges-a.merges.Swap(merges)
		a.writeBound.Store(hits-a.hits.Swap(hits) < 2*merged)
		a.steady.Store(steadyMerges*(splits-a.splits.Swap(splits)) < merged)
	}
}

// steadyMerges is the merges for each split above which leaves count as no longer growing.
const steadyMerges = 32

// Steady reports whether the latest writes have been overwrites, so that leaves need no room to grow.
func (c *Cache) Steady() bool { return c.ageing.steady.Load() }

// sampleCold counts some of the mini-pages that move without ageing. They are the
// colder ones, since the others are copied on access.
func (c *Cache) sampleCold(mini minipage.Page) {
	const oneIn = 4
	if c.buffer.Crowded() && sched.Random.Uint32N(oneIn) == 0 {
		c.countCold(mini.Used(), mini.Measure(minipage.Warm), oneIn)
	}
}

// worthMerging decides whether to merge an old mini-page that has that many cold
// dirty bytes. A merge costs the same whatever it frees, so a mini-page with less than
// usual stays for another sweep and collects more.
func (c *Cache) worthMerging(coldDirty int) bool {
	if coldDirty == 0 {
		return false
	}
	usual := c.ageing.usualColdDirty.Load()
	c.ageing.usualColdDirty.Store(usual + (int64(coldDirty)-usual)>>5)
	return int64(coldDirty) >= usual
}

// UnlatchRead counts a use of the leaf's mini-page, and releases the shared latch. A mini-page in the
// copy-on-access region is copied, unless somebody else holds the latch and so is using it too.
// UnlatchRead reports whether it tried to copy. If so, the fast tier may have work.
func (c *Cache) UnlatchRead(l *leaf.Leaf) (copied bool) {
	addr := l.Block()
	if l.Past || addr == 0 || !c.buffer.Touch(addr) || l.Mini.Due() {
		l.Unlatch()
		return false
	}
	if !l.TryUpgrade() {
		return false
	}
	if l.Block() == addr {
		c.copyOnAccess(l)
	}
	l.Unlatch()
	return true
}

// TouchWritten counts a write as a use of the leaf's mini-page.
func (c *Cache) TouchWritten(l *leaf.Leaf) {
	if addr := l.Block(); addr != 0 && c.buffer.Touch(addr) && !l.Mini.Due() {
		c.copyOnAccess(l)
	}
}

// copyOnAccess moves a mini-page that was used in the copy-on-access region to the
// tail, without its cold records. If those are dirty and worth a merge, it leaves the
// mini-page to the evictor, which merges in batches and keeps what is warm.
func (c *Cache) copyOnAccess(l *leaf.Leaf) {
	selection, _ := c.survivors(l)
	size, m := l.Mini.Used(), l.Mini.Measure(selection)
	switch {
	case c.worthMerging(m.ColdDirty):
		l.Mini.MarkDue()
	case !m.Empty && c.copyTo(l, l.Mini, selection, m.Size, 0, buffer.Normal) == 0:
		c.counters.CopiesOnAccess.Add(1)
		c.countCold(size, m, 1)
		if m.Size < size {
			c.counters.Evictions.Add(1)
		}
	}
}

// Evict frees a mini-page's block if that takes no I/O: it drops the mini-page, or moves what survives
// of it. Otherwise it reports that the mini-page must be merged, and what should stay cached after the
// merge.
func (c *Cache) Evict(l *leaf.Leaf, action buffer.Action) (keep Retention, merge bool) {
	keep, merge = c.evict(l, action)
	if merge && c.NeverMerge {
		l.Park(l.CopyChanges())
		return keep, false
	}
	return keep, merge
}

func (c *Cache) evict(l *leaf.Leaf, action buffer.Action) (keep Retention, merge bool) {
	selection, m := minipage.All, minipage.Measure{Size: l.Mini.Used()}
	switch action {
	case buffer.Move:
		c.sampleCold(l.Mini)
	case buffer.Age:
		selection, keep = c.survivors(l)
		m = l.Mini.Measure(selection)
		c.countCold(l.Mini.Used(), m, 1)
		if l.Mini.Due() || c.worthMerging(m.ColdDirty) {
			c.counters.Evictions.Add(1)
			return keep, true
		}
	case buffer.DropClean:
		l.Demote()
		if l.Dirty() && l.Mini.Dirty() == l.Mini.Len() {
			return KeepNone, false
		}
		selection, m = minipage.Changes, l.Mini.Measure(minipage.Changes)
	case buffer.Evict:
		l.Demote()
	}
	shed := m.Size < l.Mini.Used()
	moved := action != buffer.Evict && !m.Empty && c.copyTo(l, l.Mini, selection, m.Size, 0, buffer.Reclaiming) == 0
	if shed || !moved {
		c.counters.Evictions.Add(1)
	}
	if !moved && !l.Dirty() {
		l.Detach()
	}
	return KeepNone, !moved && l.Mini != nil
}
