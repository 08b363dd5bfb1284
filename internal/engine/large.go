package engine

import (
	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/mapping"
)

// writeLarge stores the value in an extent, before it takes any latch, and then
// writes a record that refers to it.
func (e *Engine) writeLarge(c *change) (err error) {
	if !c.inBatch {
		if err := e.Enter(); err != nil {
			return err
		}
		defer e.Leave()
	}
	if err := e.Err(); err != nil {
		return err
	}
	if c.ref, err = e.values.Write(c.op.Value, e.cuts.Epoch()); err != nil {
		return e.Fail(err)
	}
	if c.before == 0 || c.ref.Run().Start < c.before {
		err = e.writeRecord(c)
	}
	if !c.applied {
		e.values.Space.Cancel(c.ref.Run())
	}
	return err
}

// exchangeLarge accounts for the extents that a change brings and replaces.
func (e *Engine) exchangeLarge(l *leaf, c *change, replaced valuefile.Ref, epoch mapping.Epoch) {
	if c.large() {
		l.disk.HasLarge = true
		e.values.Space.Commit(c.ref.Run(), epoch)
	}
	if replaced != (valuefile.Ref{}) {
		e.values.Space.Release(replaced.Run(), replaced.Birth(), epoch)
		e.noteFrozen()
	}
}
