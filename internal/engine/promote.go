package engine

import (
	"math/rand/v2"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/cuckoo"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// An offer is a leaf that was just read, and what to cache of it.
type offer struct {
	from mapping.Location
	page minipage.Page
	what promotion
}

type promotion uint8

const (
	nothing   promotion = iota
	oneRecord           // the record that was asked for, or a phantom
	keyFilter
	wholeLeaf
)

// afterGet decides what to cache after a point read went to disk.
func (e *Engine) afterGet(l *leaf, found bool) promotion {
	crowded := e.buffer.Crowded()
	switch {
	case e.traits.WholeLeaves, !crowded && e.leaves.Space.Live() < int64(len(e.memory))*3/4:
		return wholeLeaf
	case !found && !e.off.Filters && (l.mini == nil || len(l.mini.Filter()) == 0):
		return keyFilter
	case !crowded || e.off.Probation || rand.Float64() < e.config.PromotionRate:
		return oneRecord
	default:
		return nothing
	}
}

const (
	// A scan is short for its first few leaves.
	shortScan = 4
	// longScanDiscount keeps one pass over everything from flushing the cache,
	// while a long range that is scanned again and again still gets in.
	longScanDiscount = 32
)

// afterScan decides what to cache after a scan, which has passed that many leaves
// before, went to disk.
func (e *Engine) afterScan(passed int) promotion {
	rate := e.config.ScanPromotionRate
	if passed >= shortScan {
		rate /= longScanDiscount
	}
	if e.traits.WholeLeaves || !e.buffer.Crowded() || e.off.Probation || rand.Float64() < rate {
		return wholeLeaf
	}
	return nothing
}

// promotionAttempts bounds the room that a reader makes for a mere copy.
const promotionAttempts = 4

// promote caches what was offered, in the leaf for key. The caller holds no latch.
//
// A write since the read is either in the mini-page, where it takes precedence,
// or has been merged, which changed the location. So nothing stale gets in.
func (e *Engine) promote(key []byte, o offer, s *scratch) {
	for attempt := 0; o.what != nothing && attempt < promotionAttempts; attempt++ {
		var l leaf
		if e.descend(&l, key, exclusive); e.admit(&l, exclusive) != nil {
			return
		}
		var short shortage
		if l.disk.Location == o.from && !l.whole() {
			switch o.what {
			case oneRecord:
				short = e.cacheRecord(&l, key, o.page)
			case keyFilter:
				short = e.cacheFilter(&l, o.page, s)
			default:
				short, _ = e.cacheLeaf(&l, o.page, s)
			}
		}
		l.unlatch(exclusive)
		if short == 0 || e.makeRoom(short) != nil {
			return
		}
	}
}

// probation returns the heat of what enters the cache: none, so that it leaves at
// the next ageing unless it is asked for again.
func (e *Engine) probation() minipage.Heat {
	if e.off.Probation {
		return 1
	}
	return 0
}

func (e *Engine) cacheRecord(l *leaf, key []byte, onDisk minipage.Page) shortage {
	r := minipage.Record{Key: key, Kind: minipage.Phantom, Heat: e.probation()}
	if place, found := onDisk.Search(key); found {
		entry := onDisk.Entry(place)
		r.Kind, r.Value, r.Large = minipage.Cache, onDisk.Value(entry), entry.Large()
	}
	if l.mini == nil {
		if short := e.create(l, &r, false); short != 0 {
			return short
		}
	}
	place, found := l.mini.Search(key)
	if found {
		return 0
	}
	if need := l.mini.Need(place, false, &r); need > l.mini.Free() {
		if l.mini.Used()+need > int(e.traits.Limit) {
			return 0
		}
		if short := e.grow(l, need, !e.buffer.Crowded()); short != 0 {
			return short
		}
	}
	l.mini.Set(place, false, &r)
	e.Counters.Promotions.Add(1)
	return 0
}

// cacheFilter gives the mini-page a filter of the keys on disk. Writes need not
// update it: the mini-page is searched first, and a merge builds a new one.
func (e *Engine) cacheFilter(l *leaf, onDisk minipage.Page, s *scratch) shortage {
	copy(s.key[:], onDisk.Prefix())
	s.hashes = s.hashes[:0]
	for i := range onDisk.Len() {
		key, _ := onDisk.Read(onDisk.Entry(i), &s.key)
		s.hashes = append(s.hashes, cuckoo.HashOf(key))
	}
	s.filter = cuckoo.Build(s.filter, s.hashes)

	page := l.mini
	if page == nil {
		s.overlay = sized(s.overlay, minipage.EmptySize(s.span.Low, s.span.High))
		page = minipage.New(s.overlay, s.span.Low, s.span.High, nil)
	}
	size := page.Used() + len(s.filter)
	if len(s.filter) == 0 || size > int(e.traits.Largest) {
		return 0
	}
	b, short := e.alloc(l.id, size, 0, buffer.Normal)
	if short == 0 {
		page = page.CopyWithFilter(b.memory, s.filter)
		page.TouchFilter()
		e.attach(l, b, page)
	}
	return short
}

// cacheLeaf makes the mini-page whole, unless it would be too large.
func (e *Engine) cacheLeaf(l *leaf, onDisk minipage.Page, s *scratch) (short shortage, fits bool) {
	page := overlay(&s.overlay, onDisk, l.mini)
	if page.Used() > int(e.traits.Largest) {
		return 0, false
	}
	page.SetHeat(e.probation(), 0)
	if short = e.adopt(l, page, minipage.All, page.Used(), 0, buffer.Normal); short == 0 {
		e.Counters.Promotions.Add(1)
	}
	return short, true
}
