package engine

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/minipage"
)

// splitsLazily reports whether a mini-page that outgrows its limit is written at
// once as several leaves, the multi-split commit, rather than split in memory.
func (e *Engine) splitsLazily() bool { return e.traits.WholeLeaves && !e.traits.ReadBeforeWrite }

// describe tells the flash buffer what a mini-page holds after a change.
func (e *Engine) describe(l *leaf) {
	if e.traits.WholeLeaves && l.mini != nil {
		e.buffer.Describe(l.entry.Block(), l.unit())
	}
}

func (l *leaf) unit() buffer.Unit {
	unit := buffer.Unit{State: buffer.SemiClean, Slot: uint32(l.disk.Slot)}
	switch l.mini.Dirty() {
	case 0:
		unit.State = buffer.Clean
		return unit
	case l.mini.Len():
		unit.State = buffer.Dirty
	}
	size := l.mini.Used()
	if !l.whole() {
		// A blind write cannot be told from an update, so each counts as new.
		size += l.diskWeight().size
	}
	unit.Writes = (size + minipage.LeafSize - 1) / minipage.LeafSize
	return unit
}
