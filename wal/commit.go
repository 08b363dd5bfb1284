package wal

import (
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// Wait returns once the record at p, which Append returned, is durable. A caller
// that finds no sync under way runs one at once, for everything appended so far;
// those who arrive meanwhile share the next.
func (l *Log) Wait(p Position) error {
	if l.isDurable(p) {
		return nil
	}
	c := &l.commit
	lock.WillWait[lock.LogSync]()
	c.Lock()
	for (c.syncing || c.claimed) && !l.isDurable(p) {
		c.waiting++
		c.turnFree.Wait()
	}
	if l.isDurable(p) {
		c.Unlock()
		return nil
	}
	c.syncing = true
	hadWaiters := c.hadWaiters
	c.Unlock()
	lock.Took[lock.LogSync]()
	defer l.endSync()

	if hadWaiters {
		// The writers that the last sync released are about to append again.
		// Without this they miss the group, and each sync serves half of them.
		sched.Yield()
	}
	return l.fail(l.syncGroup())
}

func (l *Log) isDurable(p Position) bool { return p <= Position(l.durable.Load()) }

// syncGroup makes everything appended so far durable. It needs the sync turn.
func (l *Log) syncGroup() error {
	l.writeTurn.Lock()
	l.buffer.lock()
	position := l.buffer.takeLocked()
	l.buffer.unlock()

	err := l.writeTaken(position)
	if err == nil {
		err = l.fail(l.writer.fillAhead())
	}
	end := l.writer.end()
	l.writeTurn.Unlock()
	if err != nil {
		return err
	}
	if err := l.writer.sync(end); err != nil {
		return err
	}
	l.durable.Store(uint64(position))
	return nil
}

// beginSync takes the sync turn for the holder of l.files. It goes ahead of Wait,
// since a busy writer is back for the turn before a sleeper has woken.
func (l *Log) beginSync() {
	c := &l.commit
	lock.WillWait[lock.LogSync]()
	c.Lock()
	c.claimed = true
	for c.syncing {
		c.turnFree.Wait()
	}
	c.syncing, c.claimed = true, false
	c.Unlock()
	lock.Took[lock.LogSync]()
}

func (l *Log) endSync() {
	c := &l.commit
	c.Lock()
	c.syncing, c.hadWaiters, c.waiting = false, c.waiting > 0, 0
	c.Unlock()
	c.turnFree.Broadcast()
	lock.Released[lock.LogSync]()
}

// Sync makes every record appended so far durable.
func (l *Log) Sync() error {
	_, end, err := l.buffer.bounds()
	if err != nil {
		return err
	}
	return l.Wait(end)
}

// flushInBackground runs until Close or a failure, which sticks for others to
// report.
func (l *Log) flushInBackground() {
	for sched.Await(l.stop, l.buffer.unflushed, sched.Timer{}) == sched.Notified {
		if !l.flushWhileBusy() {
			return
		}
	}
}

// flushWhileBusy syncs at each interval, until no record arrives during a sync. It
// returns false after Close or a failure.
func (l *Log) flushWhileBusy() bool {
	tick := sched.After(l.config.FlushEvery)
	for sched.Await(l.stop, nil, tick) == sched.TimedOut {
		tick = sched.After(l.config.FlushEvery)
		l.buffer.unflushed.Clear() // The sync covers that record.
		if l.Sync() != nil {
			return false
		}
		if !l.buffer.unflushed.Pending() {
			return true
		}
	}
	return false
}
