package leaf

import (
	"runtime"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/cpu"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/fasttier"
	"github.com/gobftree/go-bftree/internal/engine/idmap"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Table is the leaves that have a page id.
type Table struct {
	// Every operation reads these, and none writes them.
	guard     *life.Guard
	counters  *stats.Counters
	file      *disk.File
	tier      *fasttier.Tier // nil if there is none
	buffer    buffer.Manager
	memory    []byte // of the buffer
	describes bool   // the buffer wants to know what each block holds
	ids       *mapping.Table
	parked    idmap.Map[*minipage.Page]
	_         [64]byte

	// Resized says that the memory taken beside the buffer has changed since the engine last looked.
	Resized atomic.Bool
	_       [64]byte

	// RoomWaiters counts the writes that are waiting for room in the buffer.
	RoomWaiters atomic.Int32
	parkedBytes atomic.Int64
	idsSeen     atomic.Uint32
}

// NewTable returns a table of no leaves.
func NewTable(guard *life.Guard, counters *stats.Counters, file *disk.File, manager buffer.Manager) *Table {
	return &Table{
		guard: guard, counters: counters, file: file, ids: new(mapping.Table),
		buffer: manager, memory: manager.Memory(), describes: manager.Traits().WholeLeaves,
	}
}

// NoteResize sets Resized.
func (t *Table) NoteResize() {
	if !t.Resized.Load() {
		t.Resized.Store(true)
	}
}

// Memory returns the page ids in use, the most that ever were, and the bytes of parked mini-pages.
func (t *Table) Memory() (ids, idsSeen, parked int64) {
	return int64(t.ids.Len()), int64(t.idsSeen.Load()), t.parkedBytes.Load()
}

// Mode says whether a latch is shared or exclusive.
type Mode bool

// The modes.
const (
	Shared    Mode = false
	Exclusive Mode = true
)

// searchedBytes is the start of a mini-page that a search may read: the header and
// the entries of about a hundred records.
const searchedBytes = 896

// Latch latches a page id, whatever leaf it stands for by now, and fills in l. It gives ErrClosed once
// the guard is closed. Drain waits for every latch, so work that is done wholly under one needs no
// Guard.Enter. That spares the hot path a shared counter.
func (t *Table) Latch(l *Leaf, id mapping.PageID, mode Mode) error {
	entry := t.ids.Entry(id)
	cpu.PrefetchOne(entry)
	if block := int(t.ids.Hint(id)); block != 0 {
		cpu.Prefetch(t.memory[block:min(block+searchedBytes, len(t.memory))])
	}
	if mode == Exclusive {
		entry.Lock()
	} else {
		entry.RLock()
	}
	t.hold(l, id, entry, mode)
	return l.findMiniUnlessClosed()
}

// LatchEntry is Latch that cannot fail, even after Drain. It does not touch the buffer, and so
// leaves l.Mini for FindMini to set.
func (t *Table) LatchEntry(l *Leaf, id mapping.PageID, mode Mode) {
	entry := t.ids.Entry(id)
	if mode == Exclusive {
		entry.Lock()
	} else {
		entry.RLock()
	}
	t.hold(l, id, entry, mode)
}

// TryLatch is an exclusive Latch that gives up rather than wait. The caller has entered the guard.
func (t *Table) TryLatch(l *Leaf, id mapping.PageID) bool {
	entry := t.ids.Entry(id)
	if !entry.TryLock() {
		return false
	}
	t.hold(l, id, entry, Exclusive)
	l.FindMini()
	return true
}

func (t *Table) hold(l *Leaf, id mapping.PageID, entry *mapping.Entry, mode Mode) {
	l.ID, l.Mini, l.Past, l.mode = id, nil, false, mode
	l.Entry, l.disk, l.table = entry, &entry.Leaf, t
}

// FindMini sets l.Mini to the mini-page in the buffer, or the parked one, if there is either.
// The buffer must not have been closed.
func (l *Leaf) FindMini() {
	t := l.table
	if block := l.Entry.Block(); block != 0 {
		l.Mini = minipage.Open(t.memory[block:])
	} else if parked := t.parked.Peek(l.ID); parked != nil && *parked != nil {
		l.Mini = **parked
	}
}

func (l *Leaf) findMiniUnlessClosed() error {
	t := l.table
	if t.guard.Closed() {
		l.Unlatch()
		runtime.KeepAlive(t) // The page table is unmapped once t is unreachable.
		return fault.ErrClosed
	}
	l.FindMini()
	return nil
}

// TryUpgrade trades a shared latch for an exclusive one, if that needs no waiting.
// The leaf may change in between. After false, the caller holds no latch.
func (l *Leaf) TryUpgrade() bool {
	l.Unlatch()
	l.Mini, l.mode = nil, Exclusive
	return l.Entry.TryLock() && l.findMiniUnlessClosed() == nil
}

// Unlatch releases the leaf's latch.
func (l *Leaf) Unlatch() {
	if l.mode == Exclusive {
		l.Entry.Unlock()
	} else {
		l.Entry.RUnlock()
	}
}

// UnlatchAll releases the latches of some leaves.
func UnlatchAll(leaves []Leaf) {
	for i := range leaves {
		leaves[i].Unlatch()
	}
}

// Prefetch starts to load a leaf's row of the page table into the processor's cache.
func (t *Table) Prefetch(id mapping.PageID) { cpu.PrefetchOne(t.ids.Entry(id)) }

// New latches an unused id, exclusively.
func (t *Table) New(l *Leaf) error {
	id, err := t.ids.Alloc()
	if err != nil {
		return err
	}
	t.LatchEntry(l, id, Exclusive)
	for seen := t.idsSeen.Load(); uint32(id) >= seen; seen = t.idsSeen.Load() {
		t.idsSeen.CompareAndSwap(seen, uint32(id)+1)
	}
	return nil
}

// Free frees the id and the mini-page of a leaf that the index does not have, but not its slot. It
// releases the exclusive latch.
func (l *Leaf) Free() {
	l.Detach()
	l.Entry.Leaf = mapping.Leaf{}
	l.Unlatch()
	l.table.ids.Free(l.ID)
}

// Unlatched returns a leaf that needs no latch, and is only to be read.
func (t *Table) Unlatched(mini minipage.Page, onDisk mapping.Leaf) Leaf {
	return Leaf{Mini: mini, Past: true, disk: &onDisk, table: t}
}

// Drain returns once every latch that is held has been released. The guard has been
// closed, so whoever calls Latch later lets go at once.
func (t *Table) Drain() { t.ids.Drain() }

// Discard gives the table's memory back, after Drain and the last checkpoint.
func (t *Table) Discard() {
	t.parked.Reset()
	t.ids.Discard()
}
