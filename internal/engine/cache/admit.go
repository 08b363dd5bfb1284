package cache

import (
	"math"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A Candidate is a page that was just read, and what to cache of it.
type Candidate struct {
	from mapping.Location
	page minipage.Page
	what admission
}

type admission uint8

const (
	nothing   admission = iota
	oneRecord           // the record that was asked for, or a phantom
	keyFilter
	wholeLeaf
)

// Wanted reports whether Promote has anything to cache.
func (c Candidate) Wanted() bool { return c.what != nothing }

// AfterGet decides what to cache after a point read went to disk. The caller holds
// the leaf's shared latch.
func (c *Cache) AfterGet(l *leaf.Leaf, r leaf.ReadResult) Candidate {
	what, crowded := nothing, c.buffer.Crowded()
	switch {
	case c.WholeLeaves, !crowded && c.counters.LeafSlots.Load()*space.SlotSize < c.Size()*3/4:
		what = wholeLeaf
	case !r.Found && !c.Off.Filters && (l.Mini == nil || len(l.Mini.Filter()) == 0):
		what = keyFilter
	case !crowded || c.Off.Probation || c.admits(c.PromotionRate):
		what = oneRecord
	}
	// A page of one record gives neither a filter nor a whole leaf.
	if !r.Whole && c.WholeLeaves {
		what = nothing
	} else if !r.Whole {
		what = min(what, oneRecord)
	}
	return Candidate{l.Disk().Location, r.Page, what}
}

const (
	// ShortScan is the number of leaves up to which a scan counts as short.
	ShortScan = 4
	// longScanDiscount keeps one pass over everything from flushing the cache, while
	// a long range that is scanned again and again still gets in.
	longScanDiscount = 32
)

// UnlatchScanned releases the shared latch of a leaf that a scan has read from disk,
// and decides whether to cache the leaf. The argument passed counts the scan's earlier leaves.
func (c *Cache) UnlatchScanned(l *leaf.Leaf, onDisk minipage.Page, passed int) Candidate {
	from := l.Disk().Location
	if c.WholeLeaves {
		c.UnlatchRead(l) // The leaf will take the place of its changes in the order of use.
	} else {
		l.Unlatch()
	}
	rate := c.ScanPromotionRate
	if passed >= ShortScan {
		rate /= longScanDiscount
	}
	if c.WholeLeaves || !c.buffer.Crowded() || c.Off.Probation || c.admits(rate) {
		return Candidate{from, onDisk, wholeLeaf}
	}
	return Candidate{}
}

// Promote caches a candidate in the leaf for key, whose fences were s.Span when it
// was read.
//
// A write since the read is either in the mini-page, where it takes precedence, or
// has been merged, which changed the location. So nothing stale gets in.
func (c *Cache) Promote(l *leaf.Leaf, key []byte, candidate Candidate, s *leaf.Scratch) Needed {
	if l.Disk().Location != candidate.from || l.Whole() {
		return 0
	}
	switch candidate.what {
	case oneRecord:
		return c.cacheRecord(l, key, candidate.page)
	case keyFilter:
		return c.cacheFilter(l, candidate.page, s)
	default:
		return c.cacheLeaf(l, candidate.page, s)
	}
}

// initialHeat returns the heat of what enters the cache: none, so that it leaves at
// the next ageing unless it is asked for again.
func (c *Cache) initialHeat() minipage.Heat {
	if c.Off.Probation {
		return 1
	}
	return 0
}

func (c *Cache) cacheRecord(l *leaf.Leaf, key []byte, onDisk minipage.Page) Needed {
	r := minipage.Record{Key: key, Kind: minipage.Phantom, Heat: c.initialHeat()}
	if i, found := onDisk.Search(key); found {
		entry := onDisk.Entry(i)
		r.Kind, r.Value, r.Large = minipage.Cache, onDisk.Value(entry), entry.Tagged()
	}
	if l.Mini == nil {
		if needed := c.create(l, &r, noHeadroom); needed != 0 {
			return needed
		}
	}
	i, found := l.Mini.Search(key)
	if found {
		return 0
	}
	if need := l.Mini.Need(i, false, &r); need > l.Mini.Free() {
		if l.Mini.Used()+need > int(c.Limit) {
			return 0
		}
		headroom := c.Headroom
		if c.buffer.Crowded() {
			headroom = noHeadroom
		}
		if needed := c.grow(l, need, headroom); needed != 0 {
			return needed
		}
	}
	l.Mini.Set(i, false, &r)
	c.countPromotion(len(r.Key) + len(r.Value))
	return 0
}

// cacheFilter gives the mini-page a filter of the keys on disk. Writes need not update
// the filter: the mini-page is searched first, and a merge builds a new one.
func (c *Cache) cacheFilter(l *leaf.Leaf, onDisk minipage.Page, s *leaf.Scratch) Needed {
	for r := record.NewCursor(onDisk, &s.Key); r.Valid; r.Next() {
		s.Filter.Add(r.Record.Key)
	}
	filter, page := s.Filter.Build(), l.Mini
	if page == nil {
		s.Page = record.Resize(s.Page, minipage.EmptySize(s.Span.Low, s.Span.High))
		page = minipage.New(s.Page, s.Span.Low, s.Span.High, nil)
	}
	size := page.Used() + len(filter)
	if len(filter) == 0 || size > int(c.Largest) {
		return 0
	}
	b, needed := c.Alloc(l, size, 0, buffer.Normal)
	if needed == 0 {
		page = page.CopyWithFilter(b.Memory, filter)
		page.TouchFilter()
		l.Attach(b, page)
	}
	return needed
}

// cacheLeaf makes the mini-page whole, unless it would be too large.
func (c *Cache) cacheLeaf(l *leaf.Leaf, onDisk minipage.Page, s *leaf.Scratch) Needed {
	page := record.Combine(&s.Page, onDisk, l.Mini)
	if page.Used() > int(c.Largest) {
		return 0
	}
	page.SetHeat(c.initialHeat(), 0)
	needed := c.copyTo(l, page, minipage.All, page.Used(), 0, buffer.Normal)
	if needed == 0 {
		c.countPromotion(page.Used())
	}
	return needed
}

// A throttle lowers the promotion rates of a crowded cache while promoting gains nothing, as when
// all keys are equally likely. It halves them whenever a quarter of the cache has been promoted
// with no change in the hit ratio, and restores them as soon as that ratio moves.
type throttle struct {
	halvings atomic.Int32
	_        [64]byte
	promoted atomic.Int64 // bytes, in this window

	mu           lock.Mutex[lock.Innermost]
	hits, misses uint64  // at the start of this window
	ratio        float64 // of hits, when the rates last changed
	windows      int     // since then
}

const (
	windowsPerCache   = 64
	windowsPerHalving = windowsPerCache / 4
	maxHalvings       = 4
	// steadyRatio is the change in the hit ratio that still counts as none, as a share of the misses.
	steadyRatio = 0.03
)

// admits draws whether to promote, given the rate that the options set.
func (c *Cache) admits(rate float64) bool {
	return sched.Random.Float64()*float64(int(1)<<c.throttle.halvings.Load()) < rate
}

// countPromotion counts a promotion of size bytes.
func (c *Cache) countPromotion(size int) {
	t, counters := &c.throttle, c.counters
	counters.Promotions.Add(1)
	if !c.Throttled || !c.buffer.Crowded() || t.promoted.Add(int64(size)) < c.Size()/windowsPerCache || !t.mu.TryLock() {
		return
	}
	defer t.mu.Unlock()
	t.promoted.Store(0)
	hits, misses := counters.Hits.Load()+counters.ScanHits.Load(), counters.Misses.Load()+counters.ScanMisses.Load()
	reads := float64(max(hits-t.hits+misses-t.misses, 1))
	ratio := float64(hits-t.hits) / reads
	chance := 4 * math.Sqrt(2*ratio*(1-ratio)/reads) // four standard errors of the difference
	t.hits, t.misses = hits, misses
	t.windows++
	switch {
	case math.Abs(ratio-t.ratio) > max(steadyRatio*(1-ratio), chance):
		t.halvings.Store(0)
	case t.windows == windowsPerHalving:
		t.halvings.Store(min(t.halvings.Load()+1, maxHalvings))
	default:
		return
	}
	t.ratio, t.windows = ratio, 0
}
