package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/wal"
)

// An occasion says in what state of the store a checkpoint is written.
type occasion uint8

const (
	whileOpen occasion = iota
	afterLoad          // a bulk load holds all writes back
	atClose            // the engine has been shut down
)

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
	changed := len(s.commits.Overlays()) > 0 || s.engine.ChangedSince(c.header.Checkpoint)
	changed = changed || c.needsRepair.Load() || c.header.MayLeak != (s.slots.Leaks.Load() > 0)
	return s.durable() && (changed || s.logSize() > 0 || c.failure != nil)
}

// mergeAndCheckpointLocked writes a checkpoint while the engine runs.
func (s *Store) mergeAndCheckpointLocked() error {
	before := s.pages.LeafWrites.Load()
	s.engine.MergeForCheckpoint()
	merged := int64(s.pages.LeafWrites.Load()-before) * space.SlotSize
	err := s.checkpointLocked(whileOpen)
	s.checkpoint.size = s.checkpoint.indexSize + merged
	s.regulateLocked()
	return err
}

// checkpointLocked writes a checkpoint. After a failure that has not stopped the store, it has the
// background try again.
func (s *Store) checkpointLocked(when occasion) error {
	if err := s.guard.Err(); err != nil {
		return err
	}
	err := s.writeCheckpointLocked(when)
	s.checkpoint.failure = err
	if err != nil && s.guard.Err() == nil {
		s.retryLater("checkpoint", err)
	}
	s.regulateLocked()
	return err
}

// writeCheckpointLocked takes the seven steps of a checkpoint. docs/format.md argues why a crash
// may come at any point.
func (s *Store) writeCheckpointLocked(when occasion) (err error) {
	c, began, writesBefore := &s.checkpoint, sched.StartStopwatch(), s.pages.ChainWrites.Load()
	next := c.header
	next.State, next.FirstLog = disk.StateOpen, 0
	if when == atClose {
		next.State = disk.StateClosed
	}
	if err := s.checkStillHere(next.State); err != nil {
		return err
	}

	// 1. Rotate the log, so that whatever is in the old logs precedes the cut. With no writer, no log follows.
	logGoesOn := s.log != nil && when != atClose
	if logGoesOn {
		if err := s.rotateLog(&next); err != nil {
			return err
		}
	}

	// 2. Wait for the commits in progress. With no log, also hold new ones back.
	resumeCommits := func() {}
	if when != afterLoad {
		resumeCommits, err = s.transactions.AwaitCommits()
		if err != nil {
			return err
		}
	}
	if err := s.guard.Err(); err != nil {
		resumeCommits()
		return err
	}

	// 3. Take a cut. The new log may repeat some of its writes, and replaying those is harmless.
	cut := s.engine.TakeCheckpoint()
	resumeCommits()

	// 4. Write the nodes and the slot map.
	root, live, err := s.engine.WriteIndex(cut)
	if err == nil {
		err = s.writeSlotMapLocked(live, cut.Epoch)
	}
	if err != nil {
		s.slots.Unpin(cut.Epoch) // No header will name this cut.
		return err
	}
	next.Checkpoint, next.Root, next.SlotMap, next.NextPage = cut.Epoch, root, c.slotMap.At(), s.pages.NextSequence()
	next.HasTables, next.HasBuckets, next.MayLeak = s.engine.HasTables.Load(), s.engine.HasBuckets.Load(), s.slots.Leaks.Load() > 0

	// 5. Sync the log and the file.
	if err := s.syncCheckpoint(logGoesOn); err != nil {
		return s.guard.Fail(fmt.Errorf("bftree: sync a checkpoint: %w", err))
	}

	// 6. Write and sync one copy of the header, then the other.
	if err := c.headerFile.Write(&next); err != nil {
		return s.guard.Fail(err)
	}

	// 7. Free what only the last checkpoint needed, remove the old logs, and trim the file.
	s.protectReadersLocked()
	s.slots.Unpin(c.header.Checkpoint)
	s.adoptLocked(next, int64(s.pages.ChainWrites.Load()-writesBefore)*space.SlotSize)
	s.config.Logger.Debug("checkpoint", "path", s.path, "bytes", c.indexSize, "took", began.Elapsed())
	s.cleanUpLocked()
	return nil
}

// rotateLog starts a new log, and has the next header name it.
func (s *Store) rotateLog(next *disk.Header) error {
	least, size := s.logCipher.Count(), s.log.Size()
	number, err := s.log.Rotate()
	if err != nil && s.log.Err() != nil {
		return s.guard.Fail(err)
	} else if err != nil {
		return err
	}
	s.checkpoint.rotatedSize.Add(size)
	next.FirstLog, next.LogStart = number, seal.Start{Least: least, Most: s.logCipher.Count()}
	return nil
}

func (s *Store) writeSlotMapLocked(live *space.Usage, epoch mapping.Epoch) error {
	c := &s.checkpoint
	before := c.slotMap.Len()
	if err := c.slotMap.Update(s.pages, live, epoch, c.slotMapEnd); err != nil {
		return s.guard.Fail(err)
	}
	c.slotMapEnd = disk.KeepAll
	s.counters.IndexSlots.Add(c.slotMap.Len() - before)
	return nil
}

// adoptLocked records that a checkpoint is durable, with the bytes of index that it wrote.
func (s *Store) adoptLocked(header disk.Header, indexSize int64) {
	c := &s.checkpoint
	c.header, c.indexSize = header, indexSize
	c.rotatedSize.Store(0)
	c.needsRepair.Store(false)
	c.pendingLoad.Store(false)
	s.counters.Checkpoints.Add(1)
	s.counters.CheckpointBytes.Add(uint64(indexSize))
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

var errMoved = errors.New("was moved, removed or replaced while the store was open")

// checkStillHere fails if another store has been copied over the file, since a checkpoint would wreck
// that store. Unless the store is closing, it also fails if the path has come to name something else:
// the next log would be made by that name, beside the wrong file.
func (s *Store) checkStillHere(state disk.State) error {
	if moved, err := s.file.Moved(); state == disk.StateOpen && err != nil {
		return fmt.Errorf("bftree: start a checkpoint: %w", err)
	} else if state == disk.StateOpen && moved {
		return fmt.Errorf("bftree: %s %w", s.path, errMoved)
	}
	// A header that cannot be read is no reason to lose writes, and the checkpoint mends it.
	h, err := s.headerFile().Read()
	if ours := &s.checkpoint.header; err == nil && (h.Store != ours.Store || h.Sequence != ours.Sequence || h.LogID != ours.LogID) {
		return fmt.Errorf("bftree: %s %w", s.path, errMoved)
	}
	return nil
}

// ownsItsNames reports whether the files beside the store's path are known to be its own. They are if
// the path still names the store's file, or if it names nothing at all.
func (s *Store) ownsItsNames() bool {
	moved, err := s.file.Moved()
	if err != nil || !moved {
		return err == nil
	}
	names, err := s.fs.List(filepath.Dir(s.path))
	return err == nil && !slices.Contains(names, filepath.Base(s.path))
}

// cleanUpLocked removes the logs that the header has no use for, and trims the file. A failure only
// wastes room until the next attempt.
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
	if s.checkpoint.needsRepair.Load() {
		return nil
	}
	return s.pages.Trim()
}
