package engine

import (
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/base/stats"
)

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
