package engine

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// shortage is the size of a block for which the buffer had no room, or zero. The
// caller lets go of its latch, calls makeRoom and tries again.
type shortage buffer.Size

// block is memory in the buffer.
type block struct {
	addr   buffer.Addr
	memory []byte
}

// alloc returns a block for a leaf of size bytes at least, and if the buffer
// allows, of headroom more.
func (e *Engine) alloc(id mapping.PageID, size, headroom int, priority buffer.Priority) (block, shortage) {
	want := buffer.Size(max(size, min(size+headroom, int(e.traits.Largest))))
	addr, granted := e.buffer.Alloc(buffer.Owner(id), want, priority)
	if e.buffer.Low() {
		signal(e.evictor.wake)
	}
	if addr == 0 {
		return block{}, shortage(want)
	}
	granted = min(granted, e.traits.Largest)
	return block{addr, e.memory[addr : addr+buffer.Addr(granted)]}, 0
}

// headroom returns the spare bytes for a mini-page of that size that takes writes.
func (e *Engine) headroom(size int) int {
	least := size / 16
	if e.buffer.Crowded() {
		return least
	}
	if size > int(e.traits.Limit) {
		return size / 2
	}
	return max(least, min(size/3+64, int(e.traits.Limit)-size))
}

// attach makes page, which lies in b, the leaf's mini-page in place of the old one.
func (e *Engine) attach(l *leaf, b block, page minipage.Page) {
	old := l.entry.Block()
	if wasWhole := l.mini != nil && l.mini.Whole(); page.Whole() != wasWhole {
		e.countWhole(page.Whole())
	}
	e.table.SetBlock(l.id, b.addr)
	l.mini = page
	if old != 0 {
		e.buffer.Replace(old, b.addr)
	} else {
		e.Counters.MiniPages.Add(1)
	}
	e.describe(l)
}

// detach frees the leaf's mini-page, if it has one.
func (e *Engine) detach(l *leaf) {
	old := l.entry.Block()
	if old == 0 {
		return
	}
	if l.mini.Whole() {
		e.countWhole(false)
	}
	e.Counters.MiniPages.Add(-1)
	e.table.SetBlock(l.id, 0)
	l.mini = nil
	e.buffer.Free(old)
}

func (e *Engine) countWhole(gained bool) {
	if gained {
		e.Counters.CachedLeaves.Add(1)
	} else {
		e.Counters.CachedLeaves.Add(-1)
	}
}

// adopt makes a copy of a selection of page, which needs size bytes, the leaf's
// mini-page. The page may be the present one.
func (e *Engine) adopt(l *leaf, page minipage.Page, s minipage.Selection, size, headroom int, priority buffer.Priority) shortage {
	b, short := e.alloc(l.id, size, headroom, priority)
	if short == 0 {
		e.attach(l, b, page.CopyTo(b.memory, s))
	}
	return short
}

// create gives the leaf for key, which has no mini-page, one with room for r.
func (e *Engine) create(l *leaf, r *minipage.Record, spare bool) shortage {
	s := getScratch()
	defer s.put()
	e.locate(r.Key, &s.span)
	size := minipage.EmptySize(s.span.Low, s.span.High) + r.Size(minipage.CommonPrefix(s.span.Low, s.span.High))
	b, short := e.alloc(l.id, size, e.spareBytes(size, spare), buffer.Normal)
	if short != 0 {
		return short
	}
	page := minipage.New(b.memory, s.span.Low, s.span.High, nil)
	if l.disk.Slot == 0 {
		page.MarkWhole()
	}
	e.attach(l, b, page)
	return 0
}

// grow copies the mini-page to a block with need free bytes.
func (e *Engine) grow(l *leaf, need int, spare bool) shortage {
	size := l.mini.Used() + need
	return e.adopt(l, l.mini, minipage.All, size, e.spareBytes(size, spare), buffer.Normal)
}

func (e *Engine) spareBytes(size int, spare bool) int {
	if spare {
		return e.headroom(size)
	}
	return 0
}

// ascendingLimit lets a mini-page that is filled in key order collect several
// leaves' worth. Only then is it known how many records a full leaf takes, since
// the prefix that they share depends on where the leaf ends.
const ascendingLimit = 16 << 10

// maxRecord bounds the bytes that one record takes in a page.
const maxRecord = minipage.MaxInline + 16

// limit returns the size past which a mini-page grows no more.
func (e *Engine) limit(mini minipage.Page) int {
	limit := int(e.traits.Limit)
	if mini.Ascending() && !e.splitsLazily() {
		limit = ascendingLimit
	}
	return min(limit, int(e.traits.Largest)-maxRecord)
}

// makeRoom takes part in eviction. The caller holds no latch.
func (e *Engine) makeRoom(short shortage) error {
	if err := e.Enter(); err != nil {
		return err
	}
	defer e.Leave()
	return e.reclaim(short)
}

// reclaim is makeRoom between Enter and Leave.
func (e *Engine) reclaim(short shortage) error {
	return e.buffer.Reclaim(buffer.Size(short), e.evictor.evict)
}

// maxCatchUp is about a turn of the buffer, in rounds: one round frees nothing if
// its stretch is all in use.
const maxCatchUp = 256

// catchUp makes the room that the evictor has not made yet. It precedes joins and
// packing, whose cached records stay cached only if their new mini-pages fit.
func (e *Engine) catchUp() {
	for round := 0; round < maxCatchUp && e.buffer.Low(); round++ {
		_ = e.makeRoom(0) // A failure sticks, and the next write reports it.
	}
}
