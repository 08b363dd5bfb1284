package store

import (
	"context"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/mapping"
)

// Compact removes the keys that have expired, packs the leaves and shrinks the file.
func (s *Store) Compact(ctx context.Context) error {
	lock.WillWait[lock.Compaction]()
	if sched.Await(ctx.Done(), s.compactTurn, sched.Timer{}) == sched.Stopped {
		return ctx.Err()
	}
	lock.Took[lock.Compaction]()
	defer lock.Released[lock.Compaction]()
	defer s.compactTurn.Notify()
	if err := ctx.Err(); err != nil {
		return err
	}
	size, _ := s.diskSize()
	if s.engine.HasTables.Load() {
		if err := s.values.RemoveDue(ctx, sched.Now()); err != nil {
			return err
		}
	}
	if err := s.Checkpoint(); err != nil {
		return err
	}
	if s.slots.Leaks.Load() > 0 {
		if err := errors.Join(s.freeLeaked(ctx), s.Checkpoint()); err != nil {
			return err
		}
	}
	c := compaction{s, s.engine.NewCompaction(size, s.newestPinned()), size}
	if err := c.pack(ctx); err != nil {
		return err
	}
	if err := c.relocate(ctx); err != nil {
		return err
	}
	return s.trimIfOpen()
}

// A compaction runs the engine's passes, and writes the checkpoints that free what they replace.
type compaction struct {
	store  *Store
	passes *engine.Compaction
	size   int64 // of the files at the start
}

// pack makes the values and the leaves take as few slots as they can.
func (c *compaction) pack(ctx context.Context) error {
	s := c.store
	train := s.codec.Enabled() && !s.codec.HasDictionary()
	err := c.run(c.passes.SurveyValues(ctx, train))
	if err == nil && train {
		err = s.values.Train()
	}
	if err == nil {
		err = c.run(c.passes.ShrinkValues(ctx))
	}
	if err == nil {
		err = c.run(c.passes.PackLeaves(ctx))
	}
	if err != nil {
		return err
	}
	return s.checkpointToCompact(c.passes.PackedEnd(), false)
}

// maxRelocations bounds the rounds of relocation. Each frees slots for the next, and the first
// does nearly all of the work.
const maxRelocations = 6

// relocate copies the values, leaves and nodes at the end of the file to free slots before them.
func (c *compaction) relocate(ctx context.Context) error {
	s := c.store
	for round := 0; round < maxRelocations && s.slots.End() > c.passes.PackedEnd(); round++ {
		before := s.slots.End()
		if err := c.run(c.passes.RelocateValues(ctx)); err != nil {
			return err
		}
		nodesMarked, err := c.passes.RelocateLeaves(ctx)
		if err != nil {
			return err
		}
		if err := s.checkpointToCompact(c.passes.PackedEnd(), nodesMarked); err != nil {
			return err
		}
		if end := s.slots.End(); round > 0 && end >= before && space.Offset(end+1) <= c.size {
			break
		}
	}
	return nil
}

// leastGrowth is the bytes by which the file may grow for a while, however small it is.
const leastGrowth = 4 << 20

// run takes the steps of a pass. It checkpoints when replaced pages exceed an eighth of the file.
func (c *compaction) run(pass engine.Pass) error {
	s := c.store
	for err := range pass {
		if err == nil && s.slots.PendingFree() > max(c.size/8, leastGrowth) {
			err = s.checkpointToCompact(disk.KeepAll, false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkpointToCompact writes a checkpoint that moves the pages of the slot map that lie after end. If
// there is nothing to save and nothing to move, it writes no checkpoint, since a checkpoint takes slots
// too.
func (s *Store) checkpointToCompact(end mapping.Slot, nodesMarked bool) error {
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	if !s.durable() && !nodesMarked {
		return nil
	}
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	if !s.durable() {
		return s.rewriteIndexLocked()
	}
	if !nodesMarked && !s.unsavedLocked() && !s.checkpoint.slotMap.CanMoveBefore(end, s.slots.End()) {
		return s.guard.Err()
	}
	s.checkpoint.slotMapEnd = min(s.checkpoint.slotMapEnd, end)
	return s.checkpointLocked(whileOpen)
}

// rewriteIndexLocked moves the marked nodes of a store in memory, which has no checkpoint to do that.
func (s *Store) rewriteIndexLocked() error {
	cut := s.engine.TakeCheckpoint()
	defer s.slots.Unpin(cut.Epoch)
	_, _, err := s.engine.WriteIndex(cut)
	return err
}

func (s *Store) trimIfOpen() error {
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	return s.trim()
}
