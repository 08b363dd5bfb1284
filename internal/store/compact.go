package store

import (
	"context"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/store/maintain"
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
	compaction := maintain.Compaction{Engine: s.Engine, Checkpoint: s.checkpointToCompact, Train: s.Transactions.Train}
	s.WhileOpen(func() { compaction.Size, _ = s.DiskSize() })
	if s.Engine.HasTables.Load() {
		if err := s.Transactions.RemoveDue(ctx, sched.Now()); err != nil {
			return err
		}
	}
	if err := s.Checkpoint(); err != nil {
		return err
	}
	if s.Engine.Tree.Leaks.Load() > 0 {
		if err := errors.Join(s.freeLeaked(ctx), s.Checkpoint()); err != nil {
			return err
		}
	}
	compaction.SharedReader = s.newestPinned()
	if err := compaction.Run(ctx); err != nil {
		return err
	}
	return s.trimIfOpen()
}

// checkpointToCompact writes a checkpoint that moves the pages of the slot map that lie after end.
// It writes none that would neither save nor move anything, since a checkpoint takes slots too.
func (s *Store) checkpointToCompact(end mapping.Slot, nodesMoved bool) error {
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	if !s.durable() {
		return nil
	}
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	if !nodesMoved && !s.unsavedLocked() && !s.checkpoint.slotMap.CanMoveBefore(end, s.Engine.Tree.Slots.End()) {
		return s.guard.Err()
	}
	s.checkpoint.slotMapEnd = min(s.checkpoint.slotMapEnd, end)
	return s.checkpointLocked(s.checkpointView, disk.StateOpen)
}

func (s *Store) trimIfOpen() error {
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	return s.trim()
}

// BulkLoad fills an empty tree with what fill adds, durably and all or nothing.
func (s *Store) BulkLoad(fill func(*maintain.Bulk) error) (err error) {
	bulk, err := maintain.NewBulk(s.Engine)
	if err != nil {
		return err
	}
	defer func() {
		if bulk.Close(); err != nil {
			_ = s.trimIfOpen() // If the space stays, the next Open gives it back.
		}
	}()
	if err := fill(bulk); err != nil {
		return err
	}
	defer s.Engine.Codec.Pause()()
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	if installed, err := bulk.Install(s.Transactions.DictionaryRecords); !installed || !s.durable() {
		return err
	}
	s.checkpoint.pendingLoad.Store(true)
	return s.checkpointLocked(bulk.CheckpointView, disk.StateOpen)
}
