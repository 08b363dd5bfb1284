package engine

import (
	"context"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// Compaction is the passes that pack a tree's leaves and move its pages to the start of the file. The
// store runs them, with checkpoints in between. They only do ordinary writes to free slots, so a crash
// or a cancellation may come at any point.
type Compaction struct {
	engine       *Engine
	size         int64         // of the file at the start, which it is not to exceed at the end
	start        mapping.Epoch // of the compaction
	sharedReader mapping.Epoch // of the newest reader in another process, or zero
	extentBytes  int64         // the payloads in extents, as SurveyValues found them
}

// NewCompaction starts a compaction of a file of size bytes.
func (e *Engine) NewCompaction(size int64, sharedReader mapping.Epoch) *Compaction {
	return &Compaction{engine: e, size: size, start: e.cuts.Epoch(), sharedReader: sharedReader}
}

// PackedEnd returns the slot at which the file would end if it had no free slot.
func (c *Compaction) PackedEnd() mapping.Slot {
	slots := c.engine.slots
	return disk.HeaderSlots + mapping.Slot((slots.Live()+slots.Pinned())/space.SlotSize)
}

// pinned reports whether a reader would keep a slot in use if its contents moved, given the epoch of
// the slot's birth. Readers that are younger than the compaction are taken to end before it does.
func (c *Compaction) pinned(born mapping.Epoch) bool {
	reader := max(c.engine.cuts.NewestReaderBefore(c.start), c.sharedReader)
	return reader != 0 && born <= reader
}

// sizeOnDisk returns the bytes that a leaf takes in a checkpoint.
func sizeOnDisk(l *leaf.Leaf) int64 {
	size := disk.SlotsAt(l.Disk().Location) * space.SlotSize
	if l.Dirty() {
		size += int64(l.Mini.ChangesSize())
	}
	return size
}

// PackLeaves merges every mini-page, in key order, into leaves that are as full as they can be. What
// was cached stays cached. It leaves alone a run of leaves that an older reader pins, or that would
// make the file larger than it was.
func (c *Compaction) PackLeaves(ctx context.Context) Pass {
	e := c.engine
	room := max(c.size-space.Offset(c.PackedEnd()+1), 0)
	allow := func(run []leaf.Leaf, needed int64) bool {
		if len(run) == 1 && sizeOnDisk(&run[0]) == 0 {
			return false // An empty tree takes no slot until it is changed.
		}
		for i := range run {
			l := &run[i]
			if l.Disk().Slot != 0 && c.pinned(l.Entry.Born()) {
				return false // The leaf would be there twice, and so would the nodes above it.
			}
			needed -= sizeOnDisk(l)
		}
		if needed > room {
			return false
		}
		room -= needed
		return true
	}
	steps := e.passOverAll(ctx, func(from []byte, budget int) ([]byte, error) { return e.reshaper.Pack(from, budget, allow) })
	return func(yield func(error) bool) {
		for err := range steps {
			if !yield(err) || err != nil {
				return
			}
		}
		e.cache.CountFullMerge()
	}
}

// RelocateLeaves copies the leaves at the end of the file to free slots before them. It marks the
// index nodes there for the next checkpoint to move, and reports whether there were any.
func (c *Compaction) RelocateLeaves(ctx context.Context) (nodesMarked bool, err error) {
	e, end := c.engine, c.PackedEnd()
	movesNode := func(stored *index.Stored) bool {
		moves := slices.Max(stored.Slots) > end && !c.pinned(stored.Born)
		nodesMarked = nodesMarked || moves
		return moves
	}
	movesLeaf := func(l *leaf.Leaf) bool {
		return l.Disk().Slot > max(end, e.slots.FirstFree()) && !c.pinned(l.Entry.Born())
	}
	err = e.passOverAll(ctx, func(from []byte, budget int) ([]byte, error) {
		high, err := e.tree.RelocateNodes(from, movesNode)
		if err != nil {
			return nil, err
		}
		next, err := e.reshaper.Rewrite(record.Span{Low: from, High: high}, budget, movesLeaf)
		if len(next) == 0 {
			next = high
		}
		return next, err
	}).Run()
	return nodesMarked, err
}
