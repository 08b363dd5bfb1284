package tree

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Block is memory in the buffer. Its zero value is none.
type Block struct {
	Addr   buffer.Addr
	Memory []byte
}

// Attach makes page, which lies in b, the leaf's mini-page, and frees the old one.
// The two must have the same dirty records. The caller holds the exclusive latch.
func (t *Tree) Attach(l *Leaf, b Block, page minipage.Page) {
	old := l.entry.Block()
	if wasWhole := old != 0 && l.Mini.Whole(); page.Whole() && !wasWhole {
		t.Counters.CachedLeaves.Add(1)
	} else if wasWhole && !page.Whole() {
		t.Counters.CachedLeaves.Add(-1)
	}
	t.table.SetBlock(l.ID, b.Addr)
	l.Mini = page
	if old != 0 {
		t.Buffer.Replace(old, b.Addr)
	} else {
		t.unpark(l)
		t.Counters.MiniPages.Add(1)
	}
	t.describe(l)
}

// Detach frees the leaf's mini-page, which has no dirty records, if there is one.
// The caller holds the exclusive latch.
func (t *Tree) Detach(l *Leaf) {
	if old := l.entry.Block(); old == 0 {
		t.unpark(l)
	} else {
		if l.Mini.Whole() {
			t.Counters.CachedLeaves.Add(-1)
		}
		t.Counters.MiniPages.Add(-1)
		t.table.SetBlock(l.ID, 0)
		t.Buffer.Free(old)
	}
	l.Mini = nil
}

// A parked mini-page lies on the Go heap, has only dirty records, and counts as memory of the
// index. A node's unmerged records are parked when it is loaded, so that loading never waits
// for room in the buffer. They move into it at once if it has room to spare, and otherwise with the
// first write or promotion that needs more.

// LeaveRoomWhile sets the function that says whether a write is waiting for room in the buffer. A node
// that is loaded meanwhile takes none: it may be that write's own, and take the room at each attempt.
// It must be called before the tree is used.
func (t *Tree) LeaveRoomWhile(wanted func() bool) { t.pager.roomWanted = wanted }

// moveIntoBuffer moves the parked mini-pages of a node that has just been loaded, as far as that
// takes no waiting. Only now may the evictor meet them: it looks their leaves up in the index.
func (t *Tree) moveIntoBuffer(n *index.Node) {
	largest := t.Buffer.Traits().Largest
	for _, id := range n.Leaves() {
		var l Leaf
		if t.Buffer.Low() || t.pager.roomWanted != nil && t.pager.roomWanted() {
			return
		} else if !t.TryLatchID(&l, id) {
			continue
		}
		size := buffer.Size(len(l.Mini))
		if l.entry.Block() == 0 && size > 0 && size <= largest && t.root.Load().Has(n) {
			if addr, granted := t.Buffer.Alloc(buffer.Owner(id), size, buffer.Normal); addr != 0 {
				b := Block{addr, t.memory[addr:][:min(granted, largest)]}
				t.Attach(&l, b, l.Mini.CopyTo(b.Memory, minipage.All))
			}
		}
		l.Unlatch(Exclusive)
	}
}

// Park moves the dirty records of the leaf's mini-page out of the buffer, and drops the rest.
// The caller holds the exclusive latch.
func (t *Tree) Park(l *Leaf) {
	changes := l.CopyChanges()
	t.Detach(l)
	t.park(l, changes)
}

func (t *Tree) park(l *Leaf, changes minipage.Page) {
	if l.Mini = changes; changes != nil {
		*t.parked.At(l.ID) = &changes
		t.pager.addParked(len(changes) + parkedOverhead)
	}
}

// parkedOverhead is the bytes of a parked mini-page's slice.
const parkedOverhead = 24

func (t *Tree) unpark(l *Leaf) {
	if parked := t.parked.Peek(l.ID); parked != nil && *parked != nil {
		t.pager.addParked(-len(**parked) - parkedOverhead)
		*parked = nil
	}
}

// miniPage returns the mini-page of a latched leaf, or nil.
func (t *Tree) miniPage(id mapping.PageID, entry *mapping.Entry) minipage.Page {
	if block := entry.Block(); block != 0 {
		return minipage.Open(t.memory[block:])
	}
	if parked := t.parked.Peek(id); parked != nil && *parked != nil {
		return **parked
	}
	return nil
}

// describe tells a buffer that asks for it what a mini-page holds after a change.
func (t *Tree) describe(l *Leaf) {
	if t.describes && l.entry.Block() != 0 {
		t.Buffer.Describe(l.entry.Block(), l.unit())
	}
}

func (l *Leaf) unit() buffer.Unit {
	unit := buffer.Unit{State: buffer.SemiClean, Slot: uint32(l.disk.Slot)}
	switch l.Mini.Dirty() {
	case 0:
		unit.State = buffer.Clean
		return unit
	case l.Mini.Len():
		unit.State = buffer.Dirty
	}
	// A blind write cannot be told from an update, so each counts as new.
	size := l.Mini.Used() + l.DiskWeight().Size
	unit.Writes = (size + minipage.LeafSize - 1) / minipage.LeafSize
	return unit
}
