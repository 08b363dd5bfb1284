package maintain

import (
	"context"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// Compaction packs a tree's leaves, and moves its pages to the start of the file. It only does
// ordinary writes to free slots, so a crash or a cancellation may come at any point.
type Compaction struct {
	Engine *engine.Engine
	// Checkpoint frees what has been replaced. It writes the slot map's pages after end again.
	// Unless nodesMoved is set, it may do nothing if no leaf has changed.
	Checkpoint func(end mapping.Slot, nodesMoved bool) error
	// Train trains a dictionary on the samples that the codec has.
	Train func() error
	// Size is the size of the file at the start, which it is not to exceed at the end.
	Size int64
	// SharedReader is the epoch of the newest reader in another process, or zero.
	SharedReader mapping.Epoch

	start      mapping.Epoch
	nodesMoved bool // in this round of relocation
}

// maxRelocations bounds the rounds of relocation. Each frees slots for the next, and the first
// does nearly all of the work.
const maxRelocations = 6

// Run compacts the tree.
func (c *Compaction) Run(ctx context.Context) error {
	c.start = c.Engine.Tree.Cuts().Epoch()
	if err := c.shrinkValues(ctx); err != nil {
		return err
	}
	if err := c.pack(ctx); err != nil {
		return err
	}
	if err := c.Checkpoint(c.packedEnd(), false); err != nil {
		return err
	}
	slots := c.Engine.Tree.Slots
	for round := 0; round < maxRelocations && slots.End() > c.packedEnd(); round++ {
		before := slots.End()
		if err := c.relocate(ctx); err != nil {
			return err
		}
		if err := c.Checkpoint(c.packedEnd(), c.nodesMoved); err != nil {
			return err
		}
		if round > 0 && slots.End() >= before && space.Offset(slots.End()+1) <= c.Size {
			break
		}
	}
	return nil
}

// packedEnd returns the last slot of a file with no free slot.
func (c *Compaction) packedEnd() mapping.Slot {
	slots := c.Engine.Tree.Slots
	return disk.HeaderSlots + mapping.Slot((slots.Live()+slots.Pinned())/space.SlotSize)
}

// pinned returns what tells whether a slot born in an epoch would stay in use if its contents
// moved. Readers that are younger than the compaction are taken to end before it does.
func (c *Compaction) pinned() func(born mapping.Epoch) bool {
	reader := max(c.Engine.Tree.Cuts().NewestReaderBefore(c.start), c.SharedReader)
	return func(born mapping.Epoch) bool { return reader != 0 && born <= reader }
}

// sizeOnDisk returns the bytes that a leaf takes in a checkpoint.
func sizeOnDisk(l *tree.Leaf) int64 {
	size := disk.SlotsAt(l.Disk().Location) * space.SlotSize
	if l.Dirty() {
		size += int64(l.Mini.ChangesSize())
	}
	return size
}

// leastGrowth is the bytes by which the file may grow for a while, however small it is.
const leastGrowth = 4 << 20

// bound keeps the file from doubling: it frees what has been replaced, once that is much.
func (c *Compaction) bound() error {
	if c.Engine.Tree.Slots.PendingFree() > max(c.Size/8, leastGrowth) {
		return c.Checkpoint(disk.KeepAll, false)
	}
	return nil
}

// pack merges every mini-page, in key order, into leaves that are as full as they can be. What
// was cached stays cached.
//
// It leaves alone a run that would not fit in c.Size, or that an older reader pins.
func (c *Compaction) pack(ctx context.Context) error {
	e := c.Engine
	room := max(c.Size-space.Offset(c.packedEnd()+1), 0)
	allow := func(run []tree.Leaf, needed int64) bool {
		if len(run) == 1 && sizeOnDisk(&run[0]) == 0 {
			return false // An empty tree takes no slot until it is changed.
		}
		pinned := c.pinned()
		for i := range run {
			l := &run[i]
			if l.Disk().Slot != 0 && pinned(l.Born()) {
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
	err := e.Pass(ctx, func(from []byte, budget int) ([]byte, error) {
		if err := c.bound(); err != nil {
			return nil, err
		}
		return e.Reshaper.Pack(from, budget, allow)
	})
	if err == nil {
		e.Cache.CountFullMerge()
	}
	return err
}

// relocate copies the values, leaves and nodes at the end of the file to free slots before them.
func (c *Compaction) relocate(ctx context.Context) error {
	c.nodesMoved = false
	if err := c.relocateValues(ctx); err != nil {
		return err
	}
	e, t, end := c.Engine, c.Engine.Tree, c.packedEnd()
	return e.Pass(ctx, func(from []byte, budget int) (next []byte, err error) {
		pinned := c.pinned()
		high, err := t.RelocateNodes(from, func(stored *index.Stored) bool {
			moves := slices.Max(stored.Slots) > end && !pinned(stored.Born)
			c.nodesMoved = c.nodesMoved || moves
			return moves
		})
		if err != nil {
			return nil, err
		}
		next, err = e.Reshaper.Rewrite(record.Span{Low: from, High: high}, budget, func(l *tree.Leaf) bool {
			return l.Disk().Slot > max(end, t.Slots.FirstFree()) && !pinned(l.Born())
		})
		if len(next) == 0 {
			next = high
		}
		return next, err
	})
}
