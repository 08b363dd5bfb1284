package store

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/gobftree/go-bftree/internal/base/sched"
)

// A checkpoint starts when the log, or the slots that are pending free, reach a limit. These are the
// least limits. The limits grow with what the last checkpoint wrote, which bounds the checkpoints'
// share of the I/O.
const (
	leastLogLimit         = 64 << 20
	leastPendingFreeLimit = 16 << 20
)

// While checkpoints fail, the logs may grow to logBoundFactor times the log limit,
// and to leastLogBound in any case. Beyond that, writes are refused.
const (
	leastLogBound  = 1 << 30
	logBoundFactor = 4
)

// The delay before a failed checkpoint or clean-up is tried again doubles each time.
const (
	firstRetryDelay = 10 * time.Millisecond
	lastRetryDelay  = 5 * time.Second
)

// runBackground writes a checkpoint when a limit is reached, and tries again what has
// failed. It has a timer only while something waits to be tried again.
func (s *Store) runBackground() {
	var timer sched.Timer
	for delay := firstRetryDelay; ; {
		wakeup := sched.Await(s.stop, s.wake, timer)
		if wakeup == sched.Stopped {
			return
		}
		retry := wakeup == sched.TimedOut
		if retry {
			timer = sched.Timer{}
		}
		if pending := s.doPendingWork(retry); !pending {
			timer, delay = sched.Timer{}, firstRetryDelay
		} else if !timer.Set() {
			timer, delay = sched.After(delay), min(2*delay, lastRetryDelay)
		}
	}
}

// doPendingWork does what is pending, but repeats failed work only if retry is set.
// It reports whether failed work is left.
func (s *Store) doPendingWork(retry bool) (pending bool) {
	if s.guard.Enter() != nil {
		return false
	}
	defer s.guard.Leave()
	c := &s.checkpoint
	c.Lock()
	defer c.Unlock()
	if s.guard.Err() != nil {
		return false
	}
	logLimit, pendingFreeLimit := s.limits()
	overLimit := s.newestLogSize() >= logLimit || s.slots.PendingFree() >= pendingFreeLimit
	switch {
	case c.failure == nil && overLimit, c.failure != nil && retry:
		_ = s.mergeAndCheckpointLocked() // It logs its failure, and keeps it.
	case c.cleanupFailure != nil && retry:
		s.cleanUpLocked()
	}
	s.regulateLocked()
	return s.guard.Err() == nil && (c.failure != nil || c.cleanupFailure != nil)
}

// retryLater logs a failure that has harmed no file, and wakes the background.
func (s *Store) retryLater(work string, err error) {
	s.config.Logger.Warn(work+" failed and will be tried again", "path", s.path, "error", err)
	s.wake.Notify()
}

// limits returns the bytes of log and of slots pending free from which a checkpoint starts.
func (s *Store) limits() (logLimit, pendingFreeLimit int64) {
	c, live := &s.checkpoint, s.slots.Live()
	return cmp.Or(s.config.CheckpointLogSize, max(leastLogLimit, min(2*c.size, live/2))),
		cmp.Or(s.config.CheckpointFrozenSize, max(leastPendingFreeLimit, 2*c.indexSize, live/16))
}

// regulateLocked tells the engine whether to take writes, and when to wake the
// background next.
func (s *Store) regulateLocked() {
	logLimit, pendingFreeLimit := s.limits()
	const roomy = math.MaxInt64 / (4 * logBoundFactor) // keeps the sums below from overflowing
	bound := cmp.Or(s.config.logBound, max(leastLogBound, logBoundFactor*min(logLimit, roomy)))
	if refusal := s.refusalLocked(bound); refusal != nil {
		s.guard.Suspend(refusal)
	} else {
		s.guard.Resume()
	}
	if s.checkpoint.failure != nil {
		// The timer brings the next attempt. Writers need only tell of the bound.
		logLimit, pendingFreeLimit = s.newestLogSize()+max(bound-s.logDiskSize(), 0), math.MaxInt64
	}
	s.logLimit.Set(logLimit)
	s.slots.PendingFreeLimit.Set(pendingFreeLimit)
}

// refusalLocked returns why writes must be refused for now, or nil.
func (s *Store) refusalLocked(logBound int64) error {
	const untilCheckpoint = "writes are refused until a checkpoint succeeds"
	switch c, logs := &s.checkpoint, s.logDiskSize(); {
	case errors.Is(c.failure, errMoved): // The open log may have no name any more.
		return fmt.Errorf("%w (%s)", c.failure, untilCheckpoint)
	case c.failure != nil && c.pendingLoad.Load() && s.config.Logged:
		// Recovery would replay a later write onto the tree as it was before the load.
		return fmt.Errorf("bftree: a bulk load is not durable yet, so %s: %w", untilCheckpoint, c.failure)
	case c.failure != nil && logs >= logBound:
		return fmt.Errorf("bftree: the logs have reached %d bytes, so %s: %w", logBound, untilCheckpoint, c.failure)
	case c.cleanupFailure != nil && logs >= 2*logBound: // One log that reached the bound may stay.
		return fmt.Errorf("bftree: the logs have reached %d bytes, so writes are refused until old ones can be removed: %w",
			2*logBound, c.cleanupFailure)
	default:
		return nil
	}
}

// newestLogSize returns the bytes of the records since the last rotation.
func (s *Store) newestLogSize() int64 { return s.logSize() - s.checkpoint.rotatedSize.Load() }
