package commit

import (
	"slices"
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

// A Reservation asks later writers to keep off some keys, so that a transaction which
// keeps losing conflicts can finish. It is only about fairness: validation does not
// rely on it.
//
// The holder runs a user's code, which may itself write a reserved key and so wait for
// the holder. A reservation is therefore a lease, and expires.
type Reservation struct {
	queue   *Queue
	keys    atomic.Pointer[keyset.Spans]
	earlier []*Reservation
	ended   sched.Signal
}

// Reserve returns a reservation of no keys yet. End must follow.
func (q *Queue) Reserve() *Reservation {
	r := &Reservation{queue: q, ended: sched.NewSignal()}
	r.keys.Store(new(keyset.Spans))
	q.mu.Lock()
	defer q.mu.Unlock()
	r.earlier = q.reservations.addLocked(r)
	return r
}

// Cover reserves keys in place of what r had reserved, and waits for the earlier reservations of any of
// them. The set must not change afterwards.
func (r *Reservation) Cover(keys *keyset.Spans) {
	r.keys.Store(keys)
	awaitReservations(r.earlier, keys)
}

// During calls work, and reports whether that took longer than the lease. The
// reservation has ended if so.
func (r *Reservation) During(lease time.Duration, work func()) (expired bool) {
	stop := sched.AfterFunc(lease, r.End)
	defer func() {
		expired = !stop()
		if expired {
			r.End()
		}
	}()
	work()
	return false
}

// End lets other writers go on. It may be called again, and on nil.
func (r *Reservation) End() {
	if r == nil {
		return
	}
	q := r.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if slices.Contains(q.reservations.load(), r) {
		q.reservations.removeLocked(r)
		r.ended.Close()
	}
}

// AwaitReservations waits for the reservations of keys that are about to be written. A writer that has
// a reservation passes it as own, and waits only for earlier ones. Any other writer passes nil.
func (q *Queue) AwaitReservations(writes *keyset.Writes, own *Reservation) {
	if own != nil {
		awaitReservations(own.earlier, writes)
	} else {
		awaitReservations(q.reservations.load(), writes)
	}
}

func awaitReservations(reservations []*Reservation, keys keyset.Set) {
	for _, r := range reservations {
		if keyset.Intersect(r.keys.Load(), keys) {
			r.ended.Wait()
		}
	}
}
