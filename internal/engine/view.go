package engine

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// view is an iterator's private copy of one leaf, which lets it hold no latch
// between calls.
type view struct {
	page   minipage.Page // whole, so it may have tombstones; nil if the leaf is empty
	span   index.Span
	memory []byte
	tiered bool // leaves may come from the fast tier, and float to it

	// The walk so far.
	direction index.Direction
	passed    int  // leaves
	missed    bool // the last one came from disk
	ahead     prefetch
	covered   int // leaves to come that were considered for ahead
}

// place returns the number of the view's records below key.
func (v *view) place(key []byte) int {
	if v.page == nil || bytes.Compare(key, v.span.Low) <= 0 {
		return 0
	}
	return v.placeOfHigh(key)
}

// placeOfHigh is place for a high fence that is above the view's low fence.
func (v *view) placeOfHigh(high []byte) int {
	if v.page == nil {
		return 0
	}
	if len(high) == 0 || !index.Below(high, v.span.High) {
		return v.page.Len()
	}
	place, _ := v.page.Search(high)
	return place
}

// load makes v a view of the next leaf of a walk: see index.Node.Locate.
func (r *Reader) load(v *view, from []byte, cache bool) error {
	e := r.engine
	var s *scratch
	if r.snapshot != nil {
		if err := r.snapshot.enter(); err != nil {
			return err
		}
		defer r.snapshot.leave()
		s = getScratch()
		defer s.put()
	}
	var l leaf
	p, err := r.latchFrom(&l, v, from, s)
	if err != nil {
		return err
	}
	if v.missed = !l.whole(); v.missed {
		e.Counters.ScanMisses.Add(1)
		err = e.viewFromDisk(v, &l, cache)
	} else {
		e.Counters.ScanHits.Inc()
		if v.page = nil; l.mini != nil {
			v.memory = append(v.memory[:0], l.mini...)
			v.page = v.memory
			if cache && l.entry != nil {
				l.mini.TouchScan()
			}
		}
		e.finishRead(&l)
	}
	if err == nil && p != nil {
		p.mend(v, from)
	}
	return err
}

// latchFrom latches the next leaf of a walk, and returns the patch that it is to
// be seen through. Only a snapshot needs s.
func (r *Reader) latchFrom(l *leaf, v *view, from []byte, s *scratch) (*patch, error) {
	e := r.engine
	switch {
	case r.snapshot != nil:
		id := r.root().Locate(from, v.direction, &v.span)
		return r.snapshot.patch, e.latchInCut(l, r.snapshot.cut, id, &s.saved)
	case r.inBatch:
		e.descendFrom(l, from, v.direction, &v.span)
		e.open(l)
		return nil, nil
	default:
		err := e.acquireFrom(l, from, v.direction, &v.span)
		return e.patch.Load(), err
	}
}

// viewFromDisk fills v from a latched leaf that is not cached whole, and lets go.
func (e *Engine) viewFromDisk(v *view, l *leaf, cache bool) error {
	s := getScratch()
	defer s.put()
	onDisk, err := e.readForScan(l, v, s.slot)
	if err != nil {
		l.unlatch(shared)
		return err
	}
	changes := l.mini
	if changes != nil && changes.Dirty() == 0 {
		changes = nil
	}
	v.page = overlay(&v.memory, onDisk, changes)
	o := offer{from: l.disk.Location, page: onDisk}
	if cache && e.traits.WholeLeaves {
		e.finishRead(l) // The leaf takes the place of its changes in the order of use.
	} else {
		l.unlatch(shared)
	}
	if cache {
		o.what = e.afterScan(v.passed)
		e.promote(v.span.Low, o, s)
		e.tendTier()
	}
	return nil
}

// maxReadAhead is the most leaves that a scan reads together.
const maxReadAhead = 64

// readAhead reads the leaves that a long walk is about to need, up to the end of
// bounds. It reads half as many as the walk has passed, which limits the waste.
func (r *Reader) readAhead(v *view, from []byte, bounds index.Span) {
	if v.covered--; v.covered > 0 || !v.missed || v.passed < shortScan || r.engine.off.ReadAhead || r.enter() != nil {
		return
	}
	defer r.leave()
	v.ahead.reset()
	v.covered = 0
	r.root().Walk(from, v.direction, func(id mapping.PageID, span index.Span) bool {
		if !span.Overlaps(bounds) {
			return false
		}
		var l leaf
		if r.peek(&l, id); !l.whole() {
			r.engine.planScan(&l, v)
		}
		l.unlatch(shared)
		v.covered++
		return v.covered < min(v.passed/2, maxReadAhead)
	})
	r.engine.fetch(&v.ahead)
}
