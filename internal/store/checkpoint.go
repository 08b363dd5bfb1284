package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/store/maintain"
	"github.com/gobftree/go-bftree/wal"
)

// viewFunc takes the cut of a checkpoint.
type viewFunc = func() (*maintain.CheckpointView, error)

func (s *Store) checkpointView() (*maintain.CheckpointView, error) {
	return maintain.NewCheckpointView(s.Engine)
}

// Checkpoint makes the tree as it is now the start of recovery.
func (s *Store) Checkpoint() error {
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	if !s.unsavedLocked() {
		if s.durable() {
			s.protectReadersLocked()
		}
		return s.guard.Err()
	}
	return s.mergeAndCheckpointLocked()
}

// unsavedLocked reports whether a checkpoint would differ from the last.
func (s *Store) unsavedLocked() bool {
	c := &s.checkpoint
	// A commit shows before it has changed a leaf, and for long if it stalls.
	changed := len(s.Engine.Commits.Overlays()) > 0 || s.Engine.Tree.Cuts().ChangedSince(c.header.Checkpoint)
	changed = changed || c.mustMend.Load() || c.header.MayLeak != (s.Engine.Tree.Leaks.Load() > 0)
	return s.durable() && (changed || s.LogSize() > 0 || c.failure != nil)
}

// mergeAndCheckpointLocked writes a checkpoint while the engine runs.
func (s *Store) mergeAndCheckpointLocked() error {
	writes := &s.Engine.Tree.Pages.LeafWrites
	before := writes.Load()
	maintain.MergeForCheckpoint(s.Engine)
	merged := int64(writes.Load()-before) * space.SlotSize
	err := s.checkpointLocked(s.checkpointView, disk.StateOpen)
	s.checkpoint.size = s.checkpoint.indexSize + merged
	s.regulateLocked()
	return err
}

// checkpointLocked writes a checkpoint, and leaves the store in a state. After a failure that
// has not stopped the store, it has the background try again.
func (s *Store) checkpointLocked(takeView viewFunc, state disk.State) error {
	if err := s.guard.Err(); err != nil {
		return err
	}
	c := &s.checkpoint
	defer s.regulateLocked()
	switch c.failure = s.writeCheckpoint(takeView, state); {
	case c.failure == nil:
		c.mustMend.Store(false)
		c.pendingLoad.Store(false)
		s.cleanUpLocked()
	case s.guard.Err() == nil:
		s.retryLater("checkpoint", c.failure)
	}
	return c.failure
}

// writeCheckpoint rotates the log before it takes the cut, so whatever is in the old logs is in
// the checkpoint. The new log may repeat some of it, and replaying that is harmless, provided
// that the log is durable as far as the cut reaches. With no writer, no log need follow.
func (s *Store) writeCheckpoint(takeView viewFunc, state disk.State) (err error) {
	c, t := &s.checkpoint, s.Engine.Tree
	if err := s.checkStillHere(state); err != nil {
		return err
	}
	began, writesBefore := sched.StartStopwatch(), t.Pages.ChainWrites.Load()
	next := c.header
	next.State, next.FirstLog = state, 0
	logGoesOn := s.log != nil && state == disk.StateOpen
	if logGoesOn {
		next.LogStart.Least = s.logSeal.Count()
		if next.FirstLog, err = s.rotateLog(); err != nil {
			return err
		}
		next.LogStart.Most = s.logSeal.Count()
	}
	view, err := takeView()
	if err != nil {
		return err
	}
	next.Checkpoint = view.Epoch()
	if next.Root, err = view.Write(c.slotMap, c.slotMapEnd); err != nil {
		t.Cuts().Unpin(next.Checkpoint) // No header will name it.
		return err
	}
	next.HasTables, next.HasBuckets = s.Engine.HasTables.Load(), s.Engine.HasBuckets.Load()
	next.SlotMap, next.NextPage, next.MayLeak = c.slotMap.At(), t.Pages.NextSequence(), t.Leaks.Load() > 0
	if err := s.syncCheckpoint(logGoesOn); err != nil {
		return s.guard.Fail(fmt.Errorf("bftree: sync a checkpoint: %w", err))
	}
	if err := c.headerFile.Write(&next); err != nil {
		return s.guard.Fail(err)
	}

	s.protectReadersLocked()
	t.Cuts().Unpin(c.header.Checkpoint)
	c.header, c.indexSize = next, int64(t.Pages.ChainWrites.Load()-writesBefore)*space.SlotSize
	c.slotMapEnd = disk.KeepAll
	c.rotatedSize.Store(0)
	s.Checkpoints.Add(1)
	s.CheckpointBytes.Add(uint64(c.indexSize))
	s.config.Logger.Debug("checkpoint", "path", s.path, "bytes", c.indexSize, "took", began.Elapsed())
	return nil
}

// syncCheckpoint makes all that the next header depends on durable.
func (s *Store) syncCheckpoint(logGoesOn bool) error {
	if logGoesOn {
		// One sync of many pages would fill the device's queue, and writers would wait behind them all.
		if err := s.file.WriteBack(); err != nil {
			return err
		}
		if err := s.log.Sync(); err != nil {
			return err
		}
	}
	return s.file.Sync()
}

func (s *Store) rotateLog() (wal.Number, error) {
	size := s.log.Size()
	number, err := s.log.Rotate()
	if err == nil {
		s.checkpoint.rotatedSize.Add(size)
	} else if s.log.Err() != nil {
		err = s.guard.Fail(err)
	}
	return number, err
}

var errMoved = errors.New("was moved, removed or replaced while the store was open")

// checkStillHere fails if another store has been copied over the file, which a checkpoint would
// wreck. Unless the store is closing, it also fails if the path has come to name something else:
// the next log would be made by that name, beside the wrong file.
func (s *Store) checkStillHere(state disk.State) error {
	if moved, err := s.file.Moved(); state == disk.StateOpen && err != nil {
		return fmt.Errorf("bftree: start a checkpoint: %w", err)
	} else if state == disk.StateOpen && moved {
		return fmt.Errorf("bftree: %s %w", s.path, errMoved)
	}
	// A header that cannot be read is no reason to lose writes, and the checkpoint mends it.
	h, err := s.rereadHeader()
	if ours := &s.checkpoint.header; err == nil && (h.Store != ours.Store || h.Sequence != ours.Sequence || h.LogID != ours.LogID) {
		return fmt.Errorf("bftree: %s %w", s.path, errMoved)
	}
	return nil
}

// ownsItsNames reports whether the files beside the store's path are known to be its own: the path
// names its file or, since that was renamed or removed, nothing.
func (s *Store) ownsItsNames() bool {
	moved, err := s.file.Moved()
	if err != nil || !moved {
		return err == nil
	}
	names, err := s.fs.List(filepath.Dir(s.path))
	return err == nil && !slices.Contains(names, filepath.Base(s.path))
}

// cleanUpLocked removes the logs that the header has no use for, and trims the file. What it
// leaves only takes room, until the next attempt.
func (s *Store) cleanUpLocked() {
	c := &s.checkpoint
	c.cleanupFailure = s.trim()
	if s.log != nil && c.header.State == disk.StateOpen {
		c.cleanupFailure = errors.Join(c.cleanupFailure, s.log.RemoveBefore(c.header.FirstLog))
	} else if s.log == nil && s.ownsItsNames() {
		c.cleanupFailure = errors.Join(c.cleanupFailure, wal.RemoveAll(s.logs()))
	}
	if c.cleanupFailure != nil {
		s.retryLater("clean-up", c.cleanupFailure)
	}
}

// trim cuts the free end off the file, unless the header may name a damaged slot map there.
func (s *Store) trim() error {
	if s.checkpoint.mustMend.Load() {
		return nil
	}
	return s.Engine.Tree.Slots.Trim(s.file)
}
