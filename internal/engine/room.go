package engine

import (
	"errors"
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/cache"
)

// makeRoom does one round of eviction, because the buffer had no block of the size needed. The caller
// holds no latch.
func (e *Engine) makeRoom(needed cache.Needed) error {
	if err := e.guard.Enter(); err != nil {
		return err
	}
	defer e.guard.Leave()
	defer e.tidy()
	return e.buffer.Reclaim(buffer.Size(needed), e.evict)
}

// evictAhead keeps some of the buffer free, so that a write seldom waits for I/O. After
// a failed read it tries again when it is next woken.
func (e *Engine) evictAhead() {
	guard, failing := e.guard, false
	for ; !guard.Closed(); e.cache.Wake.Wait() {
		err := e.evictWhileLow()
		if err != nil && !failing && guard.Err() == nil && !errors.Is(err, fault.ErrClosed) {
			guard.Logger.Warn("eviction failed, and will be tried again", "error", err)
		}
		failing = err != nil
	}
}

func (e *Engine) evictWhileLow() error {
	for e.guard.Err() == nil {
		if e.cache.WantsFullMerge() {
			if err := e.MergeAll(); err != nil {
				return err
			}
			e.cache.CountFullMerge()
		}
		if e.guard.Closed() || !e.buffer.Low() {
			break
		}
		if err := e.makeRoom(0); err != nil {
			return err
		}
	}
	return nil
}

// maxCatchUp is the rounds of eviction in about one sweep of the buffer. That many may be needed, since
// a round frees nothing if all of its mini-pages are in use.
const maxCatchUp = 256

// catchUp makes the room that the evictor has not made yet. It precedes a join or packing, since
// cached records stay cached there only if the buffer has room for their new mini-pages.
func (e *Engine) catchUp() {
	for round := 0; round < maxCatchUp && e.buffer.Low() && e.makeRoom(0) == nil; {
		round++
	}
}

// Room in the buffer goes to whoever asks first, so a writer that has made room may lose it to
// another, again and again. One that has waited for starveAfter takes a turn, and new writes wait
// until every writer that is queued for a turn has had it.
const starveAfter = 5 * time.Millisecond

// roomQueue is the writers that are starving for room.
type roomQueue struct {
	starving atomic.Int32
	_        [64]byte
	turn     lock.Mutex[lock.RoomTurn] // Go's mutex is fair to a waiter that is a millisecond old.

	waiting  *atomic.Int32 // writes that have found no room, and have not ended
	counters *stats.Counters
}

// A roomWaiter is one write's place in the queue. It holds no latch when it calls a method.
type roomWaiter struct {
	queue    *roomQueue
	since    sched.Stopwatch
	waiting  bool
	starving bool
}

// arrive lets the starving writers go first.
func (q *roomQueue) arrive() roomWaiter {
	if q.starving.Load() == 0 {
		return roomWaiter{queue: q}
	}
	w := roomWaiter{queue: q, since: sched.StartStopwatch()}
	q.turn.Lock()
	defer q.turn.Unlock()
	return w
}

// failed follows each attempt that found no room.
func (w *roomWaiter) failed() {
	if !w.waiting {
		w.waiting = true
		w.queue.waiting.Add(1)
	}
	switch {
	case !w.since.Running():
		w.since = sched.StartStopwatch()
	case !w.starving && w.since.Elapsed() > starveAfter:
		w.starving = true
		w.queue.starving.Add(1)
		w.queue.turn.Lock()
	}
}

// leave ends the write's turn, if it has one.
func (w *roomWaiter) leave() {
	if !w.since.Running() {
		return
	}
	q := w.queue
	q.counters.WriteStalls.Add(1)
	q.counters.WriteStallTime.Add(int64(w.since.Elapsed()))
	if w.waiting {
		q.waiting.Add(-1)
	}
	if w.starving {
		q.starving.Add(-1)
		q.turn.Unlock()
	}
	*w = roomWaiter{queue: q}
}
