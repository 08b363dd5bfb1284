package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/manifest"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// captureFunc takes the cut of a checkpoint.
type captureFunc = func() (*engine.Capture, error)

// Checkpoint makes the tree as it is now the start of recovery.
func (s *Store) Checkpoint() error {
	if err := s.Engine.Enter(); err != nil {
		return err
	}
	defer s.Engine.Leave()
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	return s.checkpointLocked(s.Engine.Capture)
}

// checkpointLocked writes a checkpoint if it would differ from the last.
func (s *Store) checkpointLocked(capture captureFunc) error {
	if err := s.Engine.Err(); err != nil || !s.durable() {
		return err
	}
	if !s.Engine.ChangedSince(s.checkpoint.header.Checkpoint) && s.log.Size() == 0 {
		return nil
	}
	if err := s.writeCheckpoint(capture); err != nil {
		return s.Engine.Fail(err)
	}
	return nil
}

// writeCheckpoint rotates the log before it takes the cut, so whatever is in the
// old logs is in the checkpoint. The new log may repeat some of it, and replaying
// that is harmless, provided that the log is durable as far as the cut reaches.
func (s *Store) writeCheckpoint(capture captureFunc) (err error) {
	if err := s.checkStillHere(); err != nil {
		return err
	}
	began, last := time.Now(), s.checkpoint.header
	next := last
	if next.FirstLog, err = s.log.Rotate(); err != nil {
		return err
	}
	c, err := capture()
	if err != nil {
		return err
	}
	next.Checkpoint, next.CheckpointSalt = c.Epoch(), rand.Uint64()
	if err := errors.Join(s.writeCapture(c, &next), c.Release()); err != nil {
		return err
	}
	for _, sync := range []func() error{s.log.Sync, s.leafFile.Sync, s.valueFile.Sync, s.syncDir} {
		if err := sync(); err != nil {
			return fmt.Errorf("bftree: sync a checkpoint: %w", err)
		}
	}
	if err := s.headerFile.Write(&next); err != nil {
		return err
	}

	s.checkpoint.header = next
	s.checkpoint.size.Store(next.CheckpointSize)
	s.Engine.Thaw(last.Checkpoint)
	s.setLimits()
	s.Checkpoints.Add(1)
	s.CheckpointBytes.Add(uint64(next.CheckpointSize))
	s.config.Logger.Debug("checkpoint", "dir", s.dir, "bytes", next.CheckpointSize, "took", time.Since(began))
	return errors.Join(s.removeObsolete(), s.trim())
}

func (s *Store) trim() error { return errors.Join(s.Leaves.Trim(), s.Values.Trim()) }

// writeCapture writes and syncs the file of the checkpoint that h names.
func (s *Store) writeCapture(c *engine.Capture, h *manifest.Header) (err error) {
	path := s.path(checkpointName(h.Checkpoint))
	file, err := s.fs.Open(path, vfs.Create)
	if err != nil {
		return fmt.Errorf("bftree: start a checkpoint: %w", err)
	}
	defer func() {
		if err = errors.Join(err, file.Close()); err != nil {
			_ = s.fs.Remove(path) // If it stays, the next Open removes it.
		}
	}()

	w := manifest.NewWriter(file, h)
	for low, leaf := range c.Leaves() {
		if err := w.Leaf(low, leaf); err != nil {
			return err
		}
	}
	for run := range c.Extents() {
		if err := w.Extent(run); err != nil {
			return err
		}
	}
	if err := c.Changes(w.Changes); err != nil {
		return err
	}
	if err := w.Flush(); err != nil {
		return err
	}
	return file.Sync()
}

// The least limits that follow the store. A checkpoint writes all dirty records,
// so the limits also grow with its size, which keeps its share of the I/O bounded.
const (
	leastLogLimit    = 64 << 20
	leastFrozenLimit = 16 << 20
)

func (s *Store) setLimits() {
	logLimit, frozenLimit := s.config.CheckpointLogSize, s.config.CheckpointFrozenSize
	if logLimit == 0 {
		logLimit = max(leastLogLimit, 2*s.checkpoint.size.Load())
	}
	if frozenLimit == 0 {
		frozenLimit = max(leastFrozenLimit, 2*s.checkpoint.size.Load(), (s.Leaves.Space.Live()+s.Values.Space.Live())/8)
	}
	s.Engine.Due().LogLimit.Store(logLimit)
	s.Engine.Due().FrozenLimit.Store(frozenLimit)
}

// checkpointWhenDue keeps the log and the frozen space bounded.
func (s *Store) checkpointWhenDue() {
	due := s.Engine.Due()
	for {
		select {
		case <-s.stop:
			return
		case <-due.C:
		}
		if s.setLimits(); s.log.Size() >= due.LogLimit.Load() || s.Engine.Frozen() >= due.FrozenLimit.Load() {
			_ = s.Checkpoint() // A failure sticks, and the next write reports it.
		}
	}
}
