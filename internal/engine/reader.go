package engine

import (
	"runtime"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/cut"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/leaffile"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Reader reads the tree as it is, or as it was at a cut.
type Reader struct {
	engine   *Engine
	snapshot *Snapshot // nil for the live tree
	// inBatch is set for the batch being applied, which must not wait for itself.
	inBatch bool
}

// Live returns the reader of the tree as it is.
func (e *Engine) Live() *Reader { return &e.live }

func (r *Reader) root() *index.Node {
	if r.snapshot != nil {
		return r.snapshot.cut.Root
	}
	return r.engine.root.Load()
}

// latchInCut gives l the leaf with that id as the cut sees it: the live one,
// latched, if it has not changed, and otherwise what was saved of it, whose dirty
// records may lie in *memory.
func (e *Engine) latchInCut(l *leaf, c *cut.Cut, id mapping.PageID, memory *[]byte) (err error) {
	saved := e.latchOrSaved(l, c, id)
	if saved != nil {
		l.mini, err = c.Changes(saved, memory)
	}
	return err
}

// latchOrSaved is latchInCut that leaves out the dirty records of a saved leaf.
func (e *Engine) latchOrSaved(l *leaf, c *cut.Cut, id mapping.PageID) *cut.Saved {
	e.latchID(l, id, shared)
	saved := c.Lookup(id)
	if saved == nil {
		e.open(l)
		return nil
	}
	l.unlatch(shared)
	*l = leaf{id: id, disk: &saved.Leaf}
	return saved
}

// readLeaf returns the leaf's page on disk, whose fences must be those of span.
// It takes the page from ahead if that has it, and otherwise reads it into slot.
func (e *Engine) readLeaf(l *leaf, span index.Span, ahead *leaffile.ReadBatch, slot []byte) (page minipage.Page, err error) {
	if ahead != nil {
		// A read made without the latch may have met a reused slot: read again.
		page, _ = e.leaves.Lookup(ahead, l.disk.Location)
	}
	if page == nil {
		if page, err = e.leaves.Read(l.disk.Location, slot); err != nil {
			return nil, err
		}
	}
	return page, e.checkFences(l, page, span)
}

func (e *Engine) checkFences(l *leaf, page minipage.Page, span index.Span) error {
	if !page.HasFences(span.Low, span.High) {
		return e.leaves.Corrupt(l.disk.Slot, "the leaf's fences differ from the index")
	}
	return nil
}

// finishRead counts a use of the mini-page and lets go of the shared latch.
func (e *Engine) finishRead(l *leaf) {
	if l.entry == nil || l.mini == nil {
		l.unlatch(shared)
		return
	}
	addr := l.entry.Block()
	old := e.buffer.Touch(addr) && !l.mini.Due()
	l.entry.RUnlock()
	if old {
		e.copyAfterRead(l, addr)
	}
}

// copyAfterRead gives a mini-page its second chance, unless the latch is busy:
// its holder is using the page too.
func (e *Engine) copyAfterRead(l *leaf, addr buffer.Addr) {
	if !l.entry.TryLock() {
		return
	}
	l.mini = nil
	if e.admit(l, exclusive) != nil {
		return
	}
	if l.entry.Block() == addr {
		e.copyOnAccess(l)
	}
	l.entry.Unlock()
	runtime.KeepAlive(e) // as in admit
}

// peek latches a leaf to learn whether it would have to be read. In the live
// tree the id may by now stand for another leaf.
func (r *Reader) peek(l *leaf, id mapping.PageID) {
	if r.snapshot != nil {
		r.engine.latchOrSaved(l, r.snapshot.cut, id)
		return
	}
	r.engine.latchID(l, id, shared)
	r.engine.open(l)
}

// enter keeps the engine, and the snapshot if any, open until leave.
func (r *Reader) enter() error {
	if r.snapshot != nil {
		return r.snapshot.enter()
	}
	return r.engine.Enter()
}

func (r *Reader) leave() {
	if r.snapshot != nil {
		r.snapshot.leave()
	} else {
		r.engine.Leave()
	}
}
