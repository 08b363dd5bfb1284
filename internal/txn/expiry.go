package txn

import (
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
	"github.com/gobftree/go-bftree/internal/record/keyset"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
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

var allDeadlines = keyspace.Deadlines.Span(record.Span{})

// eachDue calls visit with the entries whose time has come for tx, until visit returns false. It
// says whether the entry's key still has that deadline, and so has expired. It returns the deadline
// of the first entry that it has not visited, or zero.
func (tx *Tx) eachDue(within record.Span, visit func(entry, key []byte, expired bool) bool) (next time.Time, err error) {
	it, unrecorded := tx.NewIter(allDeadlines, engine.Passing), tx.through(tx.appendLayers(nil, record.Span{}))
	defer it.Close()
	for more := true; it.Next(); {
		deadline := deadlineOf(it.Key())
		if !more || deadline.After(tx.reader.Now()) {
			return deadline, nil
		}
		key := it.Value()
		if it.Err() != nil || !within.Contains(key) {
			continue
		}
		info, err := unrecorded.statStored(key)
		switch {
		case tx.kind == update && errors.Is(err, fault.ErrCorrupt):
			// A damaged record must not keep the others from being removed, so the commit does not validate it.
		case err != nil && !errors.Is(err, fault.ErrNotFound):
			return next, err
		case tx.kind == update:
			tx.intent.Reads.AddKey(key)
		}
		more = visit(it.Key(), key, info.Expires.Equal(deadline))
	}
	return next, it.Err()
}

// schedule is when expired records are next to be removed.
type schedule struct {
	changed sched.Signal
	mu      lock.Mutex[lock.Innermost]
	next    time.Time // zero for never
}

// bringForward makes sure that there is a removal by a time, unless that is zero.
func (s *schedule) bringForward(at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !at.IsZero() && (s.next.IsZero() || at.Before(s.next)) {
		s.next = at
		s.changed.Notify()
	}
}

// take returns the time of the next removal. If that has come, it forgets it.
func (s *schedule) take() (next time.Time, due bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if next = s.next; !next.IsZero() && !sched.Now().Before(next) {
		s.next, due = time.Time{}, true
	}
	return next, due
}

// scheduleDeadlines takes account of the deadlines of a commit that has been published.
func (m *Manager) scheduleDeadlines(writes *keyset.Writes) {
	if op, found := writes.Seek(allDeadlines.Low, record.Forward); found && op.Kind == record.Put && allDeadlines.Contains(op.Key) {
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
	for guard := m.engine.Tree.Guard; guard.Err() == nil; {
		next, due := m.schedule.take()
		if due {
			if err := m.RemoveDue(context.Background(), sched.Now()); errors.Is(err, fault.ErrClosed) {
				return
			} else if err != nil {
				guard.Logger.Warn("expired keys were not removed, and will be tried again", "error", err)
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
		err := m.Update(func(tx *Tx) (err error) {
			tx.intent.Unseen, expired = true, 0
			var removals record.Ops
			entries := 0
			next, err = tx.eachDue(record.Span{}, func(entry, key []byte, hasExpired bool) bool {
				if removals = removals.Append(record.Op{Kind: record.Delete, Key: entry}); hasExpired {
					removals = removals.Append(record.Op{Kind: record.Delete, Key: key})
					expired++
				}
				entries++
				return entries < removalsPerCommit
			})
			tx.intent.Writes.Adopt(removals)
			return err
		})
		if err != nil {
			return err
		}
		if m.Expired.Add(expired); next.IsZero() {
			return nil
		} else if next.After(began) || next.After(sched.Now()) { // The clock may have stepped back.
			m.schedule.bringForward(slices.MaxFunc([]time.Time{next, sched.Now().Add(removalInterval)}, time.Time.Compare))
			return nil
		}
	}
	return ctx.Err()
}
