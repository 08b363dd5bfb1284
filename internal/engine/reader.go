package engine

import (
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
)

// Reader reads the tree as it is, or as it was at a cut. It is safe for concurrent use.
type Reader struct {
	engine *Engine
	view   tree.View // of no cut for the live tree

	now time.Time // for deadlines; zero stands for the moment of each read

	mu     lock.RWMutex[lock.Reader] // held shared by each read of a cut
	closed bool
}

// Live returns the reader of the tree as it is.
func (e *Engine) Live() *Reader { return &e.live }

// Open makes r a reader of c at the time now. It takes over the caller's share of c, until Close.
func (r *Reader) Open(e *Engine, c *cut.Cut, now time.Time) { r.engine, r.view.Cut, r.now = e, c, now }

// Now returns the time at which the reader judges deadlines, or zero for the present.
func (r *Reader) Now() time.Time { return r.now }

// Close releases the reader's cut, once the reads in progress have ended. It may be
// called again.
func (r *Reader) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.closed = true
		r.engine.Tree.ReleaseCut(r.view.Cut)
	}
}

// pin keeps the reader's cut, if it has one, until unpin.
func (r *Reader) pin() error {
	if r.view.Cut == nil {
		return nil
	}
	if r.mu.RLock(); r.closed {
		r.mu.RUnlock()
		return fault.ErrClosed
	}
	return nil
}

func (r *Reader) unpin() {
	if r.view.Cut != nil {
		r.mu.RUnlock()
	}
}

// acquireFrom latches, shared, the first leaf of a walk as the reader sees it, and
// writes its fences to span: see index.Node.Locate. The reader is pinned.
func (r *Reader) acquireFrom(l *tree.Leaf, from []byte, direction record.Direction, span *record.Span, s *tree.Scratch) error {
	if r.view.Cut == nil {
		return r.engine.Tree.AcquireFrom(l, from, direction, span)
	}
	return r.engine.Tree.AcquireAt(l, &r.view, from, direction, span, &s.Past)
}

// fetch reads the pages that have been planned. If the store is closing, it reads none.
func (r *Reader) fetch(ahead *tree.ReadAhead) {
	t := r.engine.Tree
	if t.Guard.Enter() != nil {
		ahead.Reset()
		return
	}
	defer t.Guard.Leave()
	t.Fetch(ahead)
}
