// Package commit orders the commits that write more than one key, or that depend on
// what they have read. It knows keys, and no leaves.
//
// A commit may be larger than the cache, so it cannot hold the latches of all its
// leaves. It holds an Intent instead: a lock on exactly the keys that it reads and
// writes. Intents queue in order of arrival, and each waits for the earlier ones that
// it conflicts with, so there is neither deadlock nor starvation.
//
//	Acquire → validate → log → Publish → install in the tree → Release → wait for the sync
//
// From Publish to Release, the intent's writes are an overlay: readers look there
// before they look in the tree. So a commit shows all at once, and no reader waits.
//
// A plain write takes no intent. It asks Blocks while it holds its leaf's latch, and on
// a yes becomes a commit itself. A plain write that asked before the intent was there
// still holds that latch, so the commit comes after it by latching the leaf.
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
	intents      published[Intent]
	overlays     published[keyset.Writes]
	reservations published[Reservation]
	_            [64]byte
	mu           lock.Mutex[lock.CommitQueue] // held to change any of the three
}

// published is a list that is read with no lock, and copied to be changed.
type published[T any] struct{ items atomic.Pointer[[]*T] }

func (p *published[T]) load() []*T {
	if items := p.items.Load(); items != nil {
		return *items
	}
	return nil
}

// addLocked appends an item, and returns those before it.
func (p *published[T]) addLocked(item *T) []*T {
	before := p.load()
	p.items.Store(new(append(slices.Clip(before), item)))
	return before
}

func (p *published[T]) removeLocked(item *T) {
	items := p.load()
	if i := slices.Index(items, item); i >= 0 && len(items) == 1 {
		p.items.Store(nil)
	} else if i >= 0 {
		p.items.Store(new(slices.Concat(items[:i], items[i+1:])))
	}
}

// An Intent locks the keys of one commit. Its sets must not change after Acquire.
type Intent struct {
	Reads  keyset.Spans
	Writes keyset.Writes
	// Barrier makes the intent conflict with every other intent.
	Barrier bool
	// Unseen says that the writes change nothing that a user can see, and so cause no conflict.
	Unseen bool

	// held is locked from Acquire to Release or Stall. Others wait by locking it.
	held   lock.Mutex[lock.Intent]
	resume func() error // set while the intent is stalled
}

func (i *Intent) conflicts(other *Intent) bool {
	return i.Barrier || other.Barrier || keyset.Intersect(&i.Writes, &other.Writes) ||
		keyset.Intersect(&i.Writes, &other.Reads) || keyset.Intersect(&i.Reads, &other.Writes)
}

// Acquire waits until no earlier commit conflicts with i. Release or Stall must follow,
// unless it fails, which it does if a stalled commit in its way fails again.
func (q *Queue) Acquire(i *Intent) error {
	i.held.Lock()
	q.mu.Lock()
	earlier := q.intents.addLocked(i)
	q.mu.Unlock()
	for _, other := range earlier {
		if !i.conflicts(other) {
			continue
		}
		if err := q.await(other); err != nil {
			q.Release(i)
			return err
		}
	}
	return nil
}

// await waits for the end of a commit, and finishes it if it has stalled.
func (q *Queue) await(i *Intent) error {
	i.held.Lock()
	defer i.held.Unlock()
	if i.resume == nil {
		return nil
	}
	if err := i.resume(); err != nil {
		return err
	}
	i.resume = nil
	q.remove(i)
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
	q.remove(i)
	i.held.Unlock()
}

func (q *Queue) remove(i *Intent) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.overlays.removeLocked(&i.Writes)
	q.intents.removeLocked(i)
}

// Stall leaves a published commit that could not be installed. Readers go on seeing it,
// and whoever has to wait for it calls resume to install it.
func (q *Queue) Stall(i *Intent, resume func() error) {
	i.resume = resume
	i.held.Unlock()
}

// Drain waits for the commits that are in progress now, and holds up no other.
func (q *Queue) Drain() error {
	for _, i := range q.intents.load() {
		if err := q.await(i); err != nil {
			return err
		}
	}
	return nil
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
