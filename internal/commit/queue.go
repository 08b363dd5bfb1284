// Package commit orders the commits that write more than one key, or that depend on
// what they have read. It knows keys, and no leaves.
//
// A commit may be larger than the cache, so it cannot hold the latches of all its
// leaves. It holds an Intent instead: a lock on exactly the keys that it reads and
// writes. Intents queue in order of arrival, and each waits for the earlier ones that
// it conflicts with, so there is neither deadlock nor starvation.
//
//	Enqueue → wait → validate → log → Publish → install in the tree → Release → wait for the sync
//
// From Publish to Release, the intent's writes are an overlay: readers look there
// before they look in the tree. So a commit shows all at once, and no reader waits.
//
// A plain write takes no intent. It calls Blocks while it holds its leaf's latch, and becomes a
// commit itself if its key is claimed. A plain write that called Blocks before the intent was queued
// may still be in progress. The commit waits for such a write by latching the leaf.
package commit

import (
	"slices"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

// Queue is the commits in progress. Its zero value is ready.
type Queue struct {
	_            [64]byte
	intents      copyOnWrite[Intent]
	overlays     copyOnWrite[keyset.Writes]
	reservations copyOnWrite[Reservation]
	_            [64]byte
	mu           lock.Mutex[lock.CommitQueue] // held to change any of the lists above
}

// copyOnWrite is a list that is read with no lock, and copied to be changed.
type copyOnWrite[T any] struct{ items atomic.Pointer[[]*T] }

func (p *copyOnWrite[T]) load() []*T {
	if items := p.items.Load(); items != nil {
		return *items
	}
	return nil
}

// addLocked appends an item, and returns those before it.
func (p *copyOnWrite[T]) addLocked(item *T) []*T {
	before := p.load()
	p.items.Store(new(append(slices.Clip(before), item)))
	return before
}

func (p *copyOnWrite[T]) removeLocked(item *T) {
	items := p.load()
	if i := slices.Index(items, item); i >= 0 && len(items) == 1 {
		p.items.Store(nil)
	} else if i >= 0 {
		p.items.Store(new(slices.Concat(items[:i], items[i+1:])))
	}
}

// An Intent locks the keys of one commit. Its sets must not change after Enqueue.
type Intent struct {
	Reads  keyset.Spans
	Writes keyset.Writes
	// Barrier makes the intent conflict with every other intent.
	Barrier bool
	// Internal says that the writes change nothing that a user can see, and so cause no conflict.
	Internal bool

	// held is locked from Enqueue to Release or Stall. Others wait by locking it.
	held    lock.Mutex[lock.Intent]
	stalled bool
}

func (i *Intent) conflicts(other *Intent) bool {
	return i.Barrier || other.Barrier || keyset.Intersect(&i.Writes, &other.Writes) ||
		keyset.Intersect(&i.Writes, &other.Reads) || keyset.Intersect(&i.Reads, &other.Writes)
}

// Enqueue puts i in the queue, and returns its wait for the earlier commits that conflict with it.
// The keys of i are locked once that wait is over. Release or Stall must follow.
func (q *Queue) Enqueue(i *Intent) Wait {
	i.held.Lock()
	q.mu.Lock()
	defer q.mu.Unlock()
	return Wait{waiter: i, earlier: q.intents.addLocked(i)}
}

// InProgress returns a wait for the commits that are in progress now. It holds up no other commit.
func (q *Queue) InProgress() Wait { return Wait{earlier: q.intents.load()} }

// A Wait is a wait for the end of some commits.
type Wait struct {
	waiter  *Intent // unless it is nil, only the commits that conflict with it count
	earlier []*Intent
}

// NextStalled waits until the commits have ended, and returns nil. If it comes to one that has stalled,
// it returns that instead. The caller then holds that intent: it installs the writes, calls Release
// or Stall, and calls NextStalled again.
func (w *Wait) NextStalled() *Intent {
	for len(w.earlier) > 0 {
		other := w.earlier[0]
		w.earlier = w.earlier[1:]
		if w.waiter != nil && !w.waiter.conflicts(other) {
			continue
		}
		other.held.Lock()
		if other.stalled {
			return other
		}
		other.held.Unlock()
	}
	return nil
}

// Publish is the moment of a commit: from now on, readers see its writes.
func (q *Queue) Publish(i *Intent) {
	q.mu.Lock()
	q.overlays.addLocked(&i.Writes)
	q.mu.Unlock()
}

// Release ends a commit that was never published, or whose writes are all in the tree.
func (q *Queue) Release(i *Intent) {
	q.mu.Lock()
	q.overlays.removeLocked(&i.Writes)
	q.intents.removeLocked(i)
	q.mu.Unlock()
	i.stalled = false
	i.held.Unlock()
}

// Stall sets aside a published commit that could not be installed. Readers go on seeing it, and whoever
// has to wait for it installs it.
func (q *Queue) Stall(i *Intent) {
	i.stalled = true
	i.held.Unlock()
}

// Blocks reports whether a commit or a reservation has a claim on key.
func (q *Queue) Blocks(key []byte) bool {
	return (q.intents.items.Load() != nil || q.reservations.items.Load() != nil) && q.claims(key)
}

func (q *Queue) claims(key []byte) bool {
	// A transaction gives up its reservation after it has acquired its intent.
	for _, r := range q.reservations.load() {
		if r.keys.Load().Contains(key) {
			return true
		}
	}
	for _, i := range q.intents.load() {
		if i.Writes.Contains(key) || i.Reads.Contains(key) {
			return true
		}
	}
	return false
}

// Overlays returns the writes of the published commits, no two of which share a key.
func (q *Queue) Overlays() []*keyset.Writes { return q.overlays.load() }

// OverlaysAt calls moment, and returns the overlays of that moment.
func (q *Queue) OverlaysAt(moment func()) []*keyset.Writes {
	q.mu.Lock()
	defer q.mu.Unlock()
	moment()
	return q.overlays.load()
}
