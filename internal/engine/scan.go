package engine

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A scan walks from leaf to leaf. It keeps a private copy of the present leaf, so that
// it holds no latch between calls.
type scan struct {
	page   minipage.Page // whole, and may have tombstones; nil if the leaf is empty
	span   record.Span
	memory []byte // page lies here, or in slot
	slot   []byte
	// If pins is set, pin keeps the extents of a live leaf for as long as it is the present one.
	pins, pinned bool
	pin          *slotPin
	caches       bool // leaves that are read may enter the cache and the fast tier

	direction record.Direction
	passed    int  // leaves, in this direction
	missed    bool // the last leaf came from disk
	ahead     leaf.ReadAhead
	covered   int // leaves to come that readAhead has considered
}

// restart begins a new walk.
func (s *scan) restart(direction record.Direction) {
	s.direction, s.passed, s.covered = direction, 0, 0
}

// countBelow returns the number of the page's records below key.
func (s *scan) countBelow(key []byte) int {
	if bytes.Compare(key, s.span.Low) <= 0 {
		return 0
	}
	return s.countBelowFence(key)
}

// countBelowFence is countBelow for a high fence that is above the page's low fence.
func (s *scan) countBelowFence(high []byte) int {
	if s.page == nil {
		return 0
	}
	if len(high) == 0 || !record.Below(high, s.span.High) {
		return s.page.Len()
	}
	i, _ := s.page.Search(high)
	return i
}

// load copies the next leaf of a walk to s: see index.Node.Locate.
func (r *Reader) load(s *scan, from []byte) error {
	var scratch *leaf.Scratch
	if r.atCut.Cut != nil {
		if err := r.beginRead(); err != nil {
			return err
		}
		defer r.endRead()
		scratch = leaf.NewScratch()
		defer scratch.Release()
	}
	var l leaf.Leaf
	if err := r.latchFrom(&l, from, s.direction, &s.span, scratch); err != nil {
		return err
	}
	s.unpin()
	if s.pins && r.atCut.Cut == nil && l.Disk().HasLarge {
		s.pinSlots(r.engine)
	}
	return r.engine.copyAndUnlatch(s, &l)
}

// A slotPin is a pin of tree.Tree.PinSlots. It is an object of its own, so that the garbage collector
// can have it released when an iterator is dropped without Close.
type slotPin struct {
	lock.Mutex[lock.SlotPin]
	slots *space.Map // nil for none
	epoch mapping.Epoch
}

func (p *slotPin) release() {
	p.Lock()
	defer p.Unlock()
	if p.slots != nil {
		p.slots.Unpin(p.epoch)
		p.slots = nil
	}
}

func (s *scan) pinSlots(e *Engine) {
	if s.pin == nil {
		s.pin = new(slotPin)
		sched.AddCleanup(s, (*slotPin).release, s.pin)
	}
	epoch := e.tree.PinSlots()
	s.pin.Lock()
	defer s.pin.Unlock()
	s.pin.slots, s.pin.epoch, s.pinned = e.slots, epoch, true
}

func (s *scan) unpin() {
	if s.pinned {
		s.pinned = false
		s.pin.release()
	}
}

// copyAndUnlatch copies a latched leaf, whose fences are s.span, to s.
func (e *Engine) copyAndUnlatch(s *scan, l *leaf.Leaf) error {
	s.missed = !l.Whole()
	if s.missed {
		return e.copyFromDisk(s, l)
	}
	e.counters.ScanHits.Add(1)
	s.page = nil
	if l.Mini != nil {
		s.memory = append(s.memory[:0], l.Mini...)
		s.page = s.memory
		if s.caches {
			l.Mini.TouchScan()
		}
	}
	e.unlatchRead(l)
	return nil
}

// copyFromDisk is copyAndUnlatch for a leaf that is not cached whole.
func (e *Engine) copyFromDisk(s *scan, l *leaf.Leaf) (err error) {
	e.counters.ScanMisses.Add(1)
	scratch := leaf.NewScratch()
	defer scratch.Release()
	var onDisk minipage.Page
	if s.caches {
		onDisk, err = l.ReadForScan(s.span, &s.ahead, scratch)
	} else {
		onDisk, err = l.Read(s.span, &s.ahead, scratch)
	}
	s.page = onDisk
	if err == nil && l.Dirty() {
		s.page = record.Combine(&s.memory, onDisk, l.Mini)
	} else if err == nil && !scratch.Trade(onDisk, &s.slot) {
		s.page = record.Combine(&s.memory, onDisk, nil)
	}
	if err != nil || !s.caches {
		l.Unlatch()
		return err
	}
	e.promote(s.span.Low, e.cache.UnlatchScanned(l, onDisk, s.passed), scratch)
	return nil
}

// maxReadAhead is the most leaves that a scan reads together.
const maxReadAhead = 64

// readAhead reads the leaves that a long walk is about to need, up to the end of
// bounds. It reads half as many as the walk has passed, which limits the waste.
func (r *Reader) readAhead(s *scan, from []byte, bounds record.Span) {
	s.covered--
	if s.covered > 0 || !s.missed || s.passed < cache.ShortScan || r.engine.cache.Off.ReadAhead {
		return
	}
	s.ahead.Reset()
	if r.beginRead() != nil {
		return
	}
	defer r.endRead()
	scratch := leaf.NewScratch()
	defer scratch.Release()
	span, limit := &scratch.Span, min(s.passed/2, maxReadAhead)
	scratch.Page = append(scratch.Page[:0], from...)
	for s.covered = 0; s.covered < limit; s.covered++ {
		var l leaf.Leaf
		if r.latchFrom(&l, scratch.Page, s.direction, span, scratch) != nil {
			break
		}
		inside := span.Overlaps(bounds)
		if inside && !l.Whole() && s.caches {
			s.ahead.PlanScan(&l)
		} else if inside && !l.Whole() {
			s.ahead.Plan(&l)
		}
		l.Unlatch()
		scratch.Page = append(scratch.Page[:0], span.Exit(s.direction)...)
		if !inside || len(scratch.Page) == 0 {
			s.covered = limit // There is no more to consider.
		}
	}
	r.engine.fetch(&s.ahead)
}

// Count returns the number of keys in span, with those that have expired. Its low fence must be
// below its high fence. It reads only the leaves at the two ends, and those with blind writes.
func (r *Reader) Count(span record.Span) (count int64, err error) {
	if err := r.beginRead(); err != nil {
		return 0, err
	}
	defer r.endRead()
	var s scan
	scratch := leaf.NewScratch()
	defer scratch.Release()
	for from := range scratch.Walk(span) {
		var l leaf.Leaf
		if err := r.latchFrom(&l, from, record.Forward, &scratch.Span, scratch); err != nil {
			return 0, err
		}
		s.span = scratch.Span
		if records, exact := l.Count(); exact && (records == 0 || span.Covers(s.span)) {
			count += int64(records)
			l.Unlatch()
			continue
		}
		if err := r.engine.copyAndUnlatch(&s, &l); err != nil {
			return 0, err
		}
		for i, end := s.countBelow(span.Low), s.countBelowFence(span.High); i < end; i++ {
			if !s.page.Entry(i).Kind().Absent() {
				count++
			}
		}
	}
	return count, nil
}
