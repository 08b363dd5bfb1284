package engine

import (
	"runtime"

	"github.com/gobftree/go-bftree/internal/cpu"
	"github.com/gobftree/go-bftree/internal/fault"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// leaf is a latched leaf, or one that a cut has saved.
type leaf struct {
	id    mapping.PageID
	entry *mapping.Entry // nil if saved
	disk  *mapping.Leaf
	mini  minipage.Page // nil if there is none
}

// whole reports whether all of the leaf's records are in memory.
func (l *leaf) whole() bool { return l.disk.Slot == 0 || l.mini != nil && l.mini.Whole() }

type mode bool

const (
	shared    mode = false
	exclusive mode = true
)

// searchedBytes is the start of a mini-page that a search may read: the header
// and the entries of about a hundred records.
const searchedBytes = 896

// latchID latches a page id, whatever leaf it stands for by now.
func (e *Engine) latchID(l *leaf, id mapping.PageID, m mode) {
	entry := e.table.Entry(id)
	cpu.PrefetchOne(entry)
	if block := int(e.table.Hint(id)); block != 0 {
		cpu.Prefetch(e.memory[block:min(block+searchedBytes, len(e.memory))])
	}
	if m == exclusive {
		entry.Lock()
	} else {
		entry.RLock()
	}
	l.hold(id, entry)
}

// hold fills in l for an entry whose latch has been taken. It leaves the
// mini-page to open, because after Close that memory is gone.
func (l *leaf) hold(id mapping.PageID, entry *mapping.Entry) {
	l.id, l.entry, l.disk, l.mini = id, entry, &entry.Leaf, nil
}

// open finds the mini-page. The engine must be known not to have shut down.
func (e *Engine) open(l *leaf) {
	if block := l.entry.Block(); block != 0 {
		l.mini = minipage.Open(e.memory[block:])
	}
}

func (l *leaf) unlatch(m mode) {
	if m == exclusive {
		l.entry.Unlock()
	} else if l.entry != nil {
		l.entry.RUnlock()
	}
}

// descend latches the leaf for key. The leaf may split or be joined before its
// latch is ours, so if the index has changed meanwhile, we ask it again.
func (e *Engine) descend(l *leaf, key []byte, m mode) {
	root := e.root.Load()
	for id := root.Find(key); ; l.unlatch(m) {
		e.latchID(l, id, m)
		now := e.root.Load()
		if now == root {
			return
		}
		if root, id = now, now.Find(key); id == l.id {
			return
		}
	}
}

// latch latches the leaf for key, between Enter and Leave. It takes no notice of
// batches, so it serves a batch itself and work that changes no record.
func (e *Engine) latch(l *leaf, key []byte, m mode) {
	e.descend(l, key, m)
	e.open(l)
}

// acquire latches the leaf for key on behalf of a user, at a moment when no batch
// that concerns the key is half applied.
func (e *Engine) acquire(l *leaf, key []byte, m mode) error {
	e.descend(l, key, m)
	if batch := e.batch.Load(); batch != nil && batch.Contains(key) {
		l.unlatch(m)
		e.gate.RLock()
		e.descend(l, key, m)
		e.gate.RUnlock()
	}
	return e.admit(l, m)
}

// admit opens a latched leaf, or lets it go if the engine is closed. Shutdown
// waits for every latch, so a caller that is admitted may finish its work.
func (e *Engine) admit(l *leaf, m mode) error {
	if e.closed.Load() {
		l.unlatch(m)
		runtime.KeepAlive(e) // The page table is unmapped once e is unreachable.
		return fault.ErrClosed
	}
	e.open(l)
	return nil
}

// descendFrom is descend for a walk: see index.Node.Locate.
func (e *Engine) descendFrom(l *leaf, from []byte, direction index.Direction, span *index.Span) {
	root := e.root.Load()
	for id := root.Locate(from, direction, span); ; l.unlatch(shared) {
		e.latchID(l, id, shared)
		now := e.root.Load()
		if now == root {
			return
		}
		if root, id = now, now.Locate(from, direction, span); id == l.id {
			return
		}
	}
}

// acquireFrom is acquire for a walk.
func (e *Engine) acquireFrom(l *leaf, from []byte, direction index.Direction, span *index.Span) error {
	e.descendFrom(l, from, direction, span)
	if batch := e.batch.Load(); batch != nil && batch.Overlaps(*span) {
		l.unlatch(shared)
		e.gate.RLock()
		e.descendFrom(l, from, direction, span)
		e.gate.RUnlock()
	}
	return e.admit(l, shared)
}

// locate writes the fences of the leaf for key, whose latch the caller holds.
func (e *Engine) locate(key []byte, span *index.Span) { e.root.Load().Locate(key, index.Forward, span) }
