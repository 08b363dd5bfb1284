package leaf

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/minipage"
)

// Block is memory in the buffer. Its zero value is none.
type Block struct {
	Addr   buffer.Addr
	Memory []byte
}

// Attach makes page, which lies in b, the leaf's mini-page, and frees the old one.
// The two must have the same dirty records.
func (l *Leaf) Attach(b Block, page minipage.Page) {
	t, old := l.table, l.Block()
	if wasWhole := old != 0 && l.Mini.Whole(); page.Whole() && !wasWhole {
		t.counters.CachedLeaves.Add(1)
	} else if wasWhole && !page.Whole() {
		t.counters.CachedLeaves.Add(-1)
	}
	t.ids.SetBlock(l.ID, b.Addr)
	l.Mini = page
	if old != 0 {
		t.buffer.Replace(old, b.Addr)
	} else {
		l.unpark()
		t.counters.MiniPages.Add(1)
	}
	l.Describe()
}

// Detach frees the leaf's mini-page, if there is one. Its dirty records are not needed any more.
func (l *Leaf) Detach() {
	if t, old := l.table, l.Block(); old == 0 {
		l.unpark()
	} else {
		if l.Mini.Whole() {
			t.counters.CachedLeaves.Add(-1)
		}
		t.counters.MiniPages.Add(-1)
		t.ids.SetBlock(l.ID, 0)
		t.buffer.Free(old)
	}
	l.Mini = nil
}

// parkedOverhead is the bytes of a parked mini-page's slice.
const parkedOverhead = 24

// Park replaces the leaf's mini-page with a page of dirty records, which may be nil.
//
// A parked mini-page lies on the Go heap, and counts as memory of the index. Parking needs no room
// in the buffer, and so never waits. The records move into the buffer with MoveIntoBuffer, or with
// the first write or promotion that needs more room.
func (l *Leaf) Park(changes minipage.Page) {
	l.Detach()
	if changes != nil {
		l.Mini, *l.table.parked.At(l.ID) = changes, new(changes)
		l.table.countParked(len(changes) + parkedOverhead)
	}
}

func (l *Leaf) unpark() {
	if parked := l.table.parked.Peek(l.ID); parked != nil && *parked != nil {
		l.table.countParked(-len(**parked) - parkedOverhead)
		*parked = nil
	}
}

func (t *Table) countParked(bytes int) {
	t.parkedBytes.Add(int64(bytes))
	t.NoteResize()
}

// HasSpareRoom reports whether parked mini-pages may move into the buffer. They may not while a write
// waits for room: that write's own node could be loaded, and take the room, at each attempt.
func (t *Table) HasSpareRoom() bool { return !t.buffer.Low() && t.RoomWaiters.Load() == 0 }

// MoveIntoBuffer moves the leaf's mini-page, if that is parked and the buffer has a block for it.
func (l *Leaf) MoveIntoBuffer() {
	t, size := l.table, buffer.Size(len(l.Mini))
	largest := t.buffer.Traits().Largest
	if l.Block() != 0 || size == 0 || size > largest {
		return
	}
	if addr, granted := t.buffer.Alloc(buffer.Owner(l.ID), size, buffer.Normal); addr != 0 {
		b := Block{addr, t.memory[addr:][:min(granted, largest)]}
		l.Attach(b, l.Mini.CopyTo(b.Memory, minipage.All))
	}
}

// Describe follows each change to the mini-page. It tells the flash buffer what the block now holds.
func (l *Leaf) Describe() {
	if l.table.describes {
		l.describe()
	}
}

func (l *Leaf) describe() {
	if l.Block() == 0 {
		return
	}
	unit := buffer.Unit{State: buffer.Clean, Slot: uint32(l.disk.Slot)}
	if l.Dirty() {
		unit.State = buffer.SemiClean
		if l.Mini.Dirty() == l.Mini.Len() {
			unit.State = buffer.Dirty
		}
		// A blind write cannot be told from an update, so each counts as new.
		size := l.Mini.Used() + l.DiskWeight().Size
		unit.Writes = (size + minipage.LeafSize - 1) / minipage.LeafSize
	}
	l.table.buffer.Describe(l.Block(), unit)
}
