package txn

import (
	"errors"
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

// An Update that keeps losing reserves the keys of its earlier attempts, and at last all keys. A
// reservation lasts twice as long as the slowest attempt so far, plus leaseMargin. If several
// reservations expire, the callback is most likely waiting for a write of its own.
const (
	reserveAfter    = 2 // conflicts
	reserveAllAfter = 8
	leaseMargin     = 10 * time.Millisecond
	maxExpiries     = 4
)

var errSelfConflict = fmt.Errorf("%w, at each attempt: does the callback write a key that it reads, other than through its Tx?", fault.ErrConflict)

// Update runs fn in a transaction and commits it, again after each conflict.
func (m *Manager) Update(fn func(*Tx) error) error {
	u := updater{manager: m}
	defer func() { u.reservation.End() }()
	for {
		if conflict, err := u.attempt(fn); !conflict {
			return err
		}
		if u.expiries == maxExpiries {
			return errSelfConflict
		}
	}
}

// updater is the state of an Update between its attempts.
type updater struct {
	manager             *Manager
	conflicts, expiries int
	took                time.Duration // by the slowest run of the callback
	touched             *keyset.Spans // by all attempts
	reservation         *commit.Reservation
}

func (u *updater) attempt(fn func(*Tx) error) (conflict bool, err error) {
	if u.conflicts >= reserveAfter {
		if u.reservation == nil {
			u.reservation = u.manager.commits.Reserve()
		}
		u.reservation.Cover(u.touched)
	}
	tx, err := u.manager.Begin()
	if err != nil {
		return false, err
	}
	defer tx.Rollback() // also if fn panics
	if err := u.run(fn, tx); err != nil || tx.committed {
		return false, err
	}
	tx.reservation = u.reservation
	if err := tx.Commit(); !errors.Is(err, fault.ErrConflict) {
		return false, err
	}
	u.conflicts++
	u.remember(&tx.intent)
	return true, nil
}

func (u *updater) run(fn func(*Tx) error, tx *Tx) (err error) {
	began := sched.StartStopwatch()
	if u.reservation == nil {
		err = fn(tx)
	} else if u.reservation.During(2*u.took+leaseMargin, func() { err = fn(tx) }) {
		u.reservation = nil
		u.expiries++
	}
	u.took = max(u.took, began.Elapsed())
	return err
}

// remember adds the keys of a failed attempt to u.touched. It makes a new set, as other
// writers may be reading the old one.
func (u *updater) remember(intent *commit.Intent) {
	touched := new(keyset.Spans)
	if u.conflicts >= reserveAllAfter {
		touched.Add(record.Span{})
	}
	if u.touched != nil {
		touched.AddAll(u.touched)
	}
	touched.AddAll(&intent.Reads)
	touched.AddAll(intent.Writes.Deleted())
	for op := range intent.Writes.Within(record.Span{}) {
		touched.AddKey(op.Key)
	}
	u.touched = touched
}
