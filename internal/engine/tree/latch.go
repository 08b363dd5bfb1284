package tree

import (
	"errors"
	"runtime"

	"github.com/gobftree/go-bftree/internal/base/cpu"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// There are two ways to latch a leaf. The Acquire methods give ErrClosed once the
// guard is closed. Drain waits for their latches, so work that is done wholly under
// one of them needs no Guard.Enter, which spares the hot path a shared counter. The
// Latch methods are for callers between Enter and Leave.

// Mode says whether a latch is shared or exclusive.
type Mode bool

// The modes.
const (
	Shared    Mode = false
	Exclusive Mode = true
)

// Acquire latches the leaf for key. The caller holds no latch.
func (t *Tree) Acquire(l *Leaf, key []byte, m Mode) error {
	for first := true; ; first = false {
		stub := t.descend(l, key, m)
		if stub == nil {
			return t.admit(l, m)
		}
		if err := t.load(stub, first); err != nil {
			return err
		}
	}
}

// AcquireFrom latches, shared, the first leaf of a walk, and writes its fences to span: see
// index.Node.Locate. The caller holds no latch.
func (t *Tree) AcquireFrom(l *Leaf, from []byte, direction record.Direction, span *record.Span) error {
	for first := true; ; first = false {
		stub := t.descendFrom(l, from, direction, span)
		if stub == nil {
			return t.admit(l, Shared)
		}
		if err := t.load(stub, first); err != nil {
			return err
		}
	}
}

// AcquireID latches a page id, shared, whatever leaf it stands for by now.
func (t *Tree) AcquireID(l *Leaf, id mapping.PageID) error {
	t.lock(l, id, Shared)
	return t.admit(l, Shared)
}

// LatchEach takes and releases the shared latch of the leaf for each key. It goes over the keys
// stage by stage, so that their cache misses overlap. The caller holds no latch.
func (t *Tree) LatchEach(keys [][]byte) error {
	root := t.root.Load()
	for _, key := range keys {
		root.PrefetchBottom(key)
	}
	for _, key := range keys {
		if id, stub := root.Find(key); stub == nil {
			t.PrefetchEntry(id)
		}
	}
	for _, key := range keys {
		var l Leaf
		if err := t.Acquire(&l, key, Shared); err == nil {
			l.Unlatch(Shared)
		} else if !errors.Is(err, fault.ErrCorrupt) { // No write can be in progress under a damaged node.
			return err
		}
	}
	return nil
}

// LatchLoaded is LatchEach for the leaves of span. It passes over those whose node is not in memory,
// in which no write can be in progress.
func (t *Tree) LatchLoaded(span record.Span) error {
	s := NewScratch()
	defer s.Release()
	for from := span.Low; ; from = s.Page {
		var l Leaf
		if t.descendFrom(&l, from, record.Forward, &s.Span) == nil {
			if err := t.admit(&l, Shared); err != nil {
				return err
			}
			l.Unlatch(Shared)
		}
		if s.Page = append(s.Page[:0], s.Span.High...); s.Span.Reaches(span.High) {
			return nil
		}
	}
}

// TryUpgrade trades a shared latch for an exclusive one, if that needs no waiting.
// The leaf may change in between. After false, the caller holds no latch.
func (t *Tree) TryUpgrade(l *Leaf) bool {
	l.entry.RUnlock()
	l.Mini = nil
	return l.entry.TryLock() && t.admit(l, Exclusive) == nil
}

// Latch latches the leaf for key. The caller may hold the latch of its left neighbour.
func (t *Tree) Latch(l *Leaf, key []byte, m Mode) error {
	for stub := t.descend(l, key, m); stub != nil; stub = t.descend(l, key, m) {
		if err := t.load(stub, false); err != nil {
			return err
		}
	}
	t.open(l)
	return nil
}

// LatchID latches a page id, whatever leaf it stands for by now.
func (t *Tree) LatchID(l *Leaf, id mapping.PageID, m Mode) {
	t.lock(l, id, m)
	t.open(l)
}

// TryLatchID is an exclusive LatchID that gives up rather than wait.
func (t *Tree) TryLatchID(l *Leaf, id mapping.PageID) bool {
	entry := t.table.Entry(id)
	if !entry.TryLock() {
		return false
	}
	l.hold(id, entry)
	t.open(l)
	return true
}

// TryLatch is TryLatchID of the leaf for key. It gives up if that leaf's node is not in memory.
func (t *Tree) TryLatch(l *Leaf, key []byte) bool {
	id, stub := t.root.Load().Find(key)
	if stub != nil || !t.TryLatchID(l, id) {
		return false
	}
	if id, stub = t.root.Load().Find(key); stub != nil || id != l.ID {
		l.Unlatch(Exclusive)
		return false
	}
	return true
}

// Unlatch releases the leaf's latch.
func (l *Leaf) Unlatch(m Mode) {
	if m == Exclusive {
		l.entry.Unlock()
	} else {
		l.entry.RUnlock()
	}
}

// Locate writes the fences of the leaf for key to span. The caller holds that leaf's
// latch.
func (t *Tree) Locate(key []byte, span *record.Span) { t.root.Load().Locate(key, record.Forward, span) }

// descend takes the latch of the leaf for key, or returns the stub that stands in the way.
// The leaf may split, be joined or be evicted while we wait, so if the index has changed
// meanwhile, we ask it again.
func (t *Tree) descend(l *Leaf, key []byte, m Mode) (stub *index.Node) {
	root := t.root.Load()
	id, stub := root.Find(key)
	for ; stub == nil; l.Unlatch(m) {
		t.lock(l, id, m)
		now := t.root.Load()
		if now == root {
			return nil
		}
		if id, stub = now.Find(key); stub == nil && id == l.ID {
			return nil
		}
		root = now
	}
	return stub
}

// descendFrom is descend for a walk.
func (t *Tree) descendFrom(l *Leaf, from []byte, direction record.Direction, span *record.Span) (stub *index.Node) {
	root := t.root.Load()
	id, stub := root.Locate(from, direction, span)
	for ; stub == nil; l.Unlatch(Shared) {
		t.lock(l, id, Shared)
		now := t.root.Load()
		if now == root {
			return nil
		}
		if id, stub = now.Locate(from, direction, span); stub == nil && id == l.ID {
			return nil
		}
		root = now
	}
	return stub
}

// searchedBytes is the start of a mini-page that a search may read: the header and
// the entries of about a hundred records.
const searchedBytes = 896

// PrefetchEntry starts to load a leaf's row of the page table into the processor's cache.
func (t *Tree) PrefetchEntry(id mapping.PageID) { cpu.PrefetchOne(t.table.Entry(id)) }

// lock takes the latch of a page id. It leaves l.Mini for open to set, because after
// Close the buffer's memory is gone.
func (t *Tree) lock(l *Leaf, id mapping.PageID, m Mode) {
	entry := t.table.Entry(id)
	cpu.PrefetchOne(entry)
	if block := int(t.table.Hint(id)); block != 0 {
		cpu.Prefetch(t.memory[block:min(block+searchedBytes, len(t.memory))])
	}
	if m == Exclusive {
		entry.Lock()
	} else {
		entry.RLock()
	}
	l.hold(id, entry)
}

// lockEntry is a shared lock for a caller that will not look at the mini-page.
func (t *Tree) lockEntry(l *Leaf, id mapping.PageID) {
	entry := t.table.Entry(id)
	entry.RLock()
	l.hold(id, entry)
}

func (l *Leaf) hold(id mapping.PageID, entry *mapping.Entry) {
	l.ID, l.Mini, l.Past, l.entry, l.disk = id, nil, false, entry, &entry.Leaf
}

func (t *Tree) open(l *Leaf) { l.Mini = t.miniPage(l.ID, l.entry) }

// admit opens a latched leaf, or unlatches it if the guard is closed.
func (t *Tree) admit(l *Leaf, m Mode) error {
	if t.Guard.Closed() {
		l.Unlatch(m)
		runtime.KeepAlive(t) // The page table is unmapped once t is unreachable.
		return fault.ErrClosed
	}
	t.open(l)
	return nil
}
