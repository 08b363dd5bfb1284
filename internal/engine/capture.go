package engine

import (
	"iter"

	"github.com/gobftree/go-bftree/internal/cut"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Capture is a cut that is being written as a checkpoint. Call Leaves, Extents
// and Changes in that order, and then Release. It works after Shutdown too.
type Capture struct {
	engine *Engine
	cut    *cut.Cut
}

// Capture takes a cut, whose slots stay frozen until Thaw. It refuses after a
// failure, when the tree may hold half a batch.
func (e *Engine) Capture() (*Capture, error) {
	e.gate.RLock()
	defer e.gate.RUnlock()
	return e.captureGated()
}

func (e *Engine) captureGated() (*Capture, error) {
	if err := e.Err(); err != nil {
		return nil, err
	}
	return &Capture{e, e.takeCutGated(cut.ForCheckpoint)}, nil
}

// Thaw frees what only the checkpoint of that epoch needed.
func (e *Engine) Thaw(checkpoint mapping.Epoch) { e.cuts.Unpin(checkpoint) }

// ChangedSince reports whether a checkpoint now would differ from that of epoch.
func (e *Engine) ChangedSince(checkpoint mapping.Epoch) bool { return e.cuts.ChangedSince(checkpoint) }

// Epoch returns the last epoch whose changes the capture has.
func (c *Capture) Epoch() mapping.Epoch { return c.cut.Epoch }

// Leaves yields the low fence and the location of each leaf, in order. When it
// ends, every write that belongs to the capture has been logged.
func (c *Capture) Leaves() iter.Seq2[[]byte, mapping.Leaf] {
	return func(yield func([]byte, mapping.Leaf) bool) {
		c.cut.Root.Walk(nil, index.Forward, func(id mapping.PageID, span index.Span) bool {
			var l leaf
			c.engine.latchID(&l, id, shared)
			disk := c.cut.List(id, *l.disk)
			l.unlatch(shared)
			return yield(span.Low, disk)
		})
	}
}

// Extents yields the slots of the large values.
func (c *Capture) Extents() iter.Seq[space.Run] { return c.cut.Values.Finish().Runs() }

// Changes calls emit with the dirty records of each leaf that has any, in no order.
func (c *Capture) Changes(emit func(minipage.Page) error) (err error) {
	carry := func(changes minipage.Page) error {
		c.engine.noteCarried(len(changes))
		return emit(changes)
	}
	var copied []byte
	c.cut.Root.Walk(nil, index.Forward, func(id mapping.PageID, _ index.Span) bool {
		var l leaf
		var changes minipage.Page
		c.engine.latchID(&l, id, shared)
		if c.engine.open(&l); c.cut.Claim(id) && l.dirty() {
			copied = sized(copied, l.mini.ChangesSize())
			changes = l.mini.CopyTo(copied, minipage.Changes)
		}
		if l.unlatch(shared); changes != nil {
			err = carry(changes)
		}
		if err == nil {
			err = c.cut.Drain(false, carry)
		}
		return err == nil
	})
	if err != nil {
		return err
	}
	return c.cut.Drain(true, carry)
}

// Release ends the capture, but leaves its slots frozen.
func (c *Capture) Release() error { return c.engine.releaseCut(c.cut) }
