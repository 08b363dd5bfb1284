package engine

import (
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

// Reader reads the tree as it is, or as it was at a cut. It is safe for concurrent use.
type Reader struct {
	engine *Engine
	atCut  tree.CutReader // its Cut is nil if the reader is live

	now time.Time // for deadlines; zero stands for the moment of each read

	mu     lock.RWMutex[lock.Reader] // held shared by each read of a cut
	closed bool
}

// Live returns the reader of the tree as it is.
func (e *Engine) Live() *Reader { return &e.live }

// OpenReader makes r a reader of the tree at this moment, until Close. It returns the overlays
// of that moment, which lie on top of what r reads.
func (e *Engine) OpenReader(r *Reader) (overlays []*keyset.Writes) {
	r.engine = e
	r.atCut.Cut, overlays = e.takeCut()
	r.now = sched.Now()
	return overlays
}

func (e *Engine) takeCut() (c *cut.Cut, overlays []*keyset.Writes) {
	// While nobody writes, readers share one cut and take no lock. The cut must be from
	// before the overlays are read, and still be current after.
	if shared := e.cuts.Share(); shared != nil {
		overlays := e.commits.Overlays()
		if shared.Current() {
			return shared, overlays
		}
		e.releaseCut(shared)
	}
	overlays = e.commits.OverlaysAt(func() { c = e.tree.TakeCut() })
	return c, overlays
}

func (e *Engine) releaseCut(c *cut.Cut) {
	if closed := c.Release(); closed {
		e.tidy()
	}
}

// Live returns a reader of the tree as it is, which judges deadlines as r does.
func (r *Reader) Live() *Reader { return &Reader{engine: r.engine, now: r.now} }

// Now returns the time at which the reader judges deadlines, or zero for the present.
func (r *Reader) Now() time.Time { return r.now }

// Close releases the reader's cut, once the reads in progress have ended. It may be
// called again.
func (r *Reader) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.closed = true
		r.engine.releaseCut(r.atCut.Cut)
	}
}

// beginRead keeps the reader's cut, if it has one, from being released until endRead.
func (r *Reader) beginRead() error {
	if r.atCut.Cut == nil {
		return nil
	}
	r.mu.RLock()
	if r.closed {
		r.mu.RUnlock()
		return fault.ErrClosed
	}
	return nil
}

func (r *Reader) endRead() {
	if r.atCut.Cut != nil {
		r.mu.RUnlock()
	}
}

// latchFrom latches, shared, the first leaf of a walk as the reader sees it, and writes its fences to
// span: see index.Node.Locate. The caller has called beginRead. A past leaf uses the memory of s.
func (r *Reader) latchFrom(l *leaf.Leaf, from []byte, direction record.Direction, span *record.Span, s *leaf.Scratch) error {
	e := r.engine
	if r.atCut.Cut == nil {
		return e.latchFrom(l, from, direction, span)
	}
	if e.leaves.Resized.Load() {
		if _, loaded := r.atCut.Cut.Root.Peek(from, direction); !loaded { // LatchAt will try the live leaf.
			e.fitIndexBeforeLoad(from, direction)
		}
	}
	return e.tree.LatchAt(l, &r.atCut, from, direction, span, &s.Past)
}

// fetch reads the pages that have been planned. If the store is closing, it reads none.
func (e *Engine) fetch(ahead *leaf.ReadAhead) {
	if e.guard.Enter() != nil {
		ahead.Reset()
		return
	}
	defer e.guard.Leave()
	e.leaves.Fetch(ahead)
}
