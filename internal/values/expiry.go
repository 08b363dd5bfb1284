package values

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/txn"
)

// A deadline is in its key's record, so a read needs nothing else to see that the key has expired.
// The table of deadlines only says which records to remove. A put with a deadline adds this entry
// to it, in the same commit:
//
//	key: | deadline 12 | 128-bit hash of the stored key |   value: the stored key
//
// A later write of the key leaves the entry alone. It is dropped when its time comes.

func appendDeadlineKey(dst []byte, at time.Time, key []byte) []byte {
	hash := xxh3.Hash128(key).Bytes()
	return append(tagged.AppendDeadline(append(dst, keyspace.Deadlines...), at), hash[:]...)
}

func deadlineOf(entryKey []byte) time.Time {
	var deadline [tagged.DeadlineSize]byte
	copy(deadline[:], entryKey[len(keyspace.Deadlines):])
	return tagged.ParseDeadline(deadline[:])
}

var allDeadlines = keyspace.Deadlines.All()

// hasExpired reports whether key still has the deadline of an entry whose time has come.
func hasExpired(tx *txn.Tx, entryKey, key []byte) (bool, error) {
	info, err := tx.StatStored(key)
	if errors.Is(err, fault.ErrNotFound) {
		return false, nil
	}
	return err == nil && info.Expires.Equal(deadlineOf(entryKey)), err
}

// Count returns the number of keys in span, at one moment.
func (m *Manager) Count(tx *txn.Tx, span record.Span) (count int64, err error) {
	err = tx.AtOneMoment(func(tx *txn.Tx) (err error) {
		if !record.Below(span.Low, span.High) {
			return nil
		}
		count, err = tx.CountStored(span)
		if err != nil || !m.engine.HasTables.Load() {
			return err
		}
		// The table's entries need no validation, since a write within span conflicts anyway.
		expired, err := countExpired(tx.Unvalidated(), span)
		count -= expired
		if errors.Is(err, fault.ErrCorrupt) {
			count, err = countByWalking(tx, span)
		}
		return err
	})
	return count, err
}

// countExpired counts the keys of span that have expired and are not removed yet.
func countExpired(tx *txn.Tx, span record.Span) (count int64, err error) {
	it := tx.NewIter(allDeadlines, engine.Passing)
	defer it.Close()
	for it.Next() && !deadlineOf(it.Key()).After(tx.Now()) {
		if key := it.Value(); it.Err() != nil || !span.Contains(key) {
			continue
		} else if expired, err := hasExpired(tx, it.Key(), key); err != nil {
			return 0, err
		} else if expired {
			count++
		}
	}
	return count, it.Err()
}

// countByWalking counts the keys of a span without the table of deadlines, which may be damaged.
func countByWalking(tx *txn.Tx, span record.Span) (count int64, err error) {
	it := tx.NewIter(span, engine.KeysOnly)
	defer it.Close()
	for it.Next() {
		count++
	}
	return count, it.Err()
}

// earlier returns the earlier of two times, where zero stands for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// schedule is when expired records are next to be removed.
type schedule struct {
	changed sched.Signal
	mu      lock.Mutex[lock.Innermost]
	next    time.Time // zero for never
}

// bringForward makes sure that there is a removal by a time, unless that is zero. For a new entry of the
// table it must come after the commit, or the removal might come too early to find the entry.
func (s *schedule) bringForward(at time.Time) {
	if at.IsZero() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next.IsZero() || at.Before(s.next) {
		s.next = at
		s.changed.Notify()
	}
}

// take returns the time of the next removal. If that has come, it forgets it.
func (s *schedule) take() (next time.Time, due bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	next = s.next
	if !next.IsZero() && !sched.Now().Before(next) {
		s.next, due = time.Time{}, true
	}
	return next, due
}

// scheduleDeadlines takes account of the deadlines of a transaction that may have committed.
func (m *Manager) scheduleDeadlines(tx *txn.Tx) {
	if op, found := tx.FirstWritten(allDeadlines.Low); found && op.Kind == record.Put && allDeadlines.Contains(op.Key) {
		m.schedule.bringForward(deadlineOf(op.Key))
	}
}

const (
	// removalsPerCommit bounds the keys that one removal keeps other writers from.
	removalsPerCommit = 1024
	// removalInterval lets keys that expire one after the other be removed together.
	removalInterval = 200 * time.Millisecond
	retryInterval   = 5 * time.Second
)

// RemoveExpired removes records as they expire, until stop is closed. It has a timer only while a
// deadline lies ahead.
func (m *Manager) RemoveExpired(stop sched.Signal) {
	for m.guard.Err() == nil {
		next, due := m.schedule.take()
		if due {
			if err := m.RemoveDue(context.Background(), sched.Now()); errors.Is(err, fault.ErrClosed) {
				return
			} else if err != nil {
				m.guard.Logger.Warn("expired keys were not removed, and will be tried again", "error", err)
				m.schedule.bringForward(sched.Now().Add(retryInterval))
			}
			continue
		}
		var timer sched.Timer
		if !next.IsZero() {
			timer = sched.After(max(next.Sub(sched.Now()), removalInterval))
		}
		if sched.Await(stop, m.schedule.changed, timer) == sched.Stopped {
			return
		}
	}
}

// RemoveDue removes the records that had expired when it began, and schedules the next removal.
func (m *Manager) RemoveDue(ctx context.Context, began time.Time) error {
	for ctx.Err() == nil {
		var next time.Time
		var expired uint64
		err := m.transactions.Update(func(tx *txn.Tx) (err error) {
			next, expired, err = removeSome(tx)
			return err
		})
		if err != nil {
			return err
		}
		m.counters.Expired.Add(expired)
		if next.IsZero() {
			return nil
		} else if next.After(began) || next.After(sched.Now()) { // The clock may have stepped back.
			m.schedule.bringForward(slices.MaxFunc([]time.Time{next, sched.Now().Add(removalInterval)}, time.Time.Compare))
			return nil
		}
	}
	return ctx.Err()
}

// removeSome deletes the first entries whose time has come, and those of their keys that have expired.
// It returns the deadline of the first entry that it leaves, or zero, and the number of keys.
func removeSome(tx *txn.Tx) (next time.Time, expired uint64, err error) {
	tx.MarkInternal()
	it, unvalidated := tx.NewIter(allDeadlines, engine.Passing), tx.Unvalidated()
	defer it.Close()
	var removals record.Ops
	for entries := 0; it.Next(); entries++ {
		if deadline := deadlineOf(it.Key()); entries == removalsPerCommit || deadline.After(tx.Now()) {
			next = deadline
			break
		}
		key := it.Value()
		if it.Err() != nil {
			break
		}
		doomed, err := hasExpired(unvalidated, it.Key(), key)
		if err == nil {
			tx.MarkRead(key)
		} else if !errors.Is(err, fault.ErrCorrupt) { // A damaged record must not keep the others from being removed.
			return next, 0, err
		}
		removals = removals.Append(record.Op{Kind: record.Delete, Key: it.Key()})
		if doomed {
			removals = removals.Append(record.Op{Kind: record.Delete, Key: key})
			expired++
		}
	}
	return next, expired, cmp.Or(it.Err(), tx.WriteAll(removals, 0))
}
