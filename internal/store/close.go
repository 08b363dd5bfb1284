package store

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
)

// Close waits for the calls in progress, writes a checkpoint, and releases all.
//
// If a stalled commit is in no log and still cannot be installed, Close releases nothing. The store
// then refuses writes, and Close may be repeated.
func (s *Store) Close() error {
	s.closing.Lock()
	defer s.closing.Unlock()
	if s.closing.done {
		return fault.ErrClosed
	}
	// A stalled commit can be installed only before the engine shuts down.
	if err := s.transactions.Close(); s.mayRetry(err) && !s.logHasAll() && !errors.Is(err, fault.ErrCorrupt) {
		return fmt.Errorf("%w (the store keeps its unsaved writes and its lock: call Close again)", err)
	}
	s.checkpoint.Lock()
	if s.unsavedLocked() {
		s.engine.MergeForCheckpoint()
	}
	s.checkpoint.Unlock()
	s.engine.Shutdown()
	s.stop.Close()
	s.background.Wait()
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	err := s.saveLocked()
	if s.mayRetry(err) && s.logHasAll() {
		err = nil // Closing the log syncs it, and the next Open replays it.
	}
	s.closing.done = true
	return cmp.Or(err, s.release())
}

// saveLocked leaves the file closed, with every write in it.
func (s *Store) saveLocked() error {
	if err := s.guard.Err(); err != nil || !s.durable() {
		return err
	}
	if s.unsavedLocked() {
		return s.checkpointLocked(atClose)
	}
	if err := s.checkStillHere(disk.StateClosed); err != nil {
		return err
	}
	c := &s.checkpoint
	next := c.header
	next.State, next.FirstLog, next.NextPage = disk.StateClosed, 0, s.pages.NextSequence()
	if err := c.headerFile.Write(&next); err != nil {
		return s.guard.Fail(err)
	}
	c.header = next
	s.cleanUpLocked()
	return nil
}

// mayRetry reports whether err is a failure that has not stopped the store.
func (s *Store) mayRetry(err error) bool {
	return err != nil && s.guard.Err() == nil && !errors.Is(err, errMoved)
}

// release closes whatever has been opened, the lock last.
func (s *Store) release() (err error) {
	for _, closeOne := range slices.Backward(s.closers) {
		err = errors.Join(err, closeOne())
	}
	return err
}
