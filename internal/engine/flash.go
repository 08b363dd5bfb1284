package engine

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/fault"
	"github.com/gobftree/go-bftree/mapping"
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

// loadWhole brings in the leaf for a change, as a page cache does. If the leaf had
// to be reshaped instead, it is not ready: the key may belong to another now.
//
// It gets the block first, or a full buffer would cost a second read. The block
// has room for the change too, since making room later could evict this very
// leaf, clean as it is, again and again.
func (e *Engine) loadWhole(l *leaf, c *change) (ready bool, short shortage, err error) {
	s := getScratch()
	defer s.put()
	e.locate(c.op.Key, &s.span)
	r := c.record()
	size := minipage.EmptySize(s.span.Low, s.span.High) + int(l.disk.Fill)*mapping.FillUnit + r.Size(0)
	if l.mini != nil {
		size += l.mini.Used()
	}
	if size > int(e.traits.Largest) {
		return false, 0, e.split(l)
	}
	b, short := e.alloc(l.id, size, size/16, buffer.Normal)
	if short != 0 {
		return false, short, nil
	}
	onDisk, err := e.readLeaf(l, s.span, nil, s.slot)
	if err != nil {
		e.buffer.Free(b.addr)
		return false, 0, err
	}
	page := overlay(&s.overlay, onDisk, l.mini)
	if page.Used() > len(b.memory) {
		e.buffer.Free(b.addr)
		return false, 0, e.leaves.Corrupt(l.disk.Slot, "the leaf is fuller than the index says")
	}
	e.attach(l, b, page.CopyTo(b.memory, minipage.All))
	e.Counters.Promotions.Add(1)
	return true, 0, nil
}

// The period of the full merge commit is measured in wear, not in time, so that
// an idle store writes nothing. Each page that a checkpoint spends on carrying
// changes along pays for the merge of one unit, and so do fullMergeRatio leaf
// writes. A full merge starts when all units with changes are paid for.
const (
	fullMergeRatio = 32
	leastFullMerge = 256 // units to be paid for, so that a few busy ones are left in peace
)

// wear counts writes since the last full merge commit.
type wear struct {
	leafWritesBefore atomic.Uint64
	carriedBytes     atomic.Uint64
}

// noteCarried counts changes that a checkpoint wrote.
func (e *Engine) noteCarried(size int) {
	if e.splitsLazily() {
		e.evictor.wear.carriedBytes.Add(uint64(size))
		signal(e.evictor.wake)
	}
}

// noteFullMerge starts a new period.
func (e *Engine) noteFullMerge() {
	e.evictor.wear.leafWritesBefore.Store(e.leaves.Writes.Load())
	e.evictor.wear.carriedBytes.Store(0)
	e.Counters.FullMergeCommits.Add(1)
}

func (e *Engine) fullMergeDue() bool {
	if !e.splitsLazily() || e.config.KeepDirty {
		return false
	}
	before := e.evictor.wear.leafWritesBefore.Load() // first, so that the difference is not negative
	paid := (e.leaves.Writes.Load()-before)/fullMergeRatio + e.evictor.wear.carriedBytes.Load()/minipage.LeafSize
	if paid < leastFullMerge {
		return false
	}
	usage := e.buffer.Usage()
	changed := usage.SemiCleanUnits + usage.DirtyUnits
	return changed > 0 && paid >= changed
}

// mergeWhenDue is the periodic full merge commit. Without it, a unit too small to
// be worth a write would hold its memory, and be in every checkpoint, for good.
func (e *Engine) mergeWhenDue() {
	if e.Err() != nil || !e.fullMergeDue() {
		return
	}
	if err := e.mergeAll(context.Background()); err == nil {
		e.noteFullMerge()
	} else if !errors.Is(err, fault.ErrClosed) {
		_ = e.Fail(err) // The next write reports it.
	}
}
