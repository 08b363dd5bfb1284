// Package mapping is the page table: for each page id, where the leaf is, where
// its mini-page is, and the latch that guards both. It is a part of package
// bftree's engine, and not meant for direct use.
//
// Entries never move, and stay valid for as long as the Table is reachable, so a
// goroutine may latch an id that has since been freed. It must then notice that,
// and let go without waiting for anything else.
package mapping

import (
	"errors"
	"math"
	"runtime"
	"slices"
	"unsafe"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/offheap"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/buffer"
)

// PageID names a leaf for as long as the store is open.
type PageID uint32

const chunkEntries = 1 << 16 // about one huge page

type chunk struct {
	// hints repeats the addresses of the mini-pages, in cache lines. An entry is
	// written by every latch, so it is seldom in this core's cache; a hint mostly is.
	hints   [chunkEntries]atomic.Uint32
	entries [chunkEntries]Entry
}

const hintUnit = 64

// hugeFrom is the number of ids from which the first chunk is worth a huge page.
const hugeFrom = 4096

// Table maps page ids to entries. Its zero value is empty.
type Table struct {
	chunks atomic.Pointer[[]*chunk]
	_      [56]byte // keeps what Alloc writes off the line that Entry reads

	mu struct {
		lock.Mutex[lock.Innermost]
		next    PageID
		free    []PageID
		regions []offheap.Region // of the chunks
	}
}

// Entry returns the entry of an id that Alloc has returned.
func (t *Table) Entry(id PageID) *Entry {
	return &t.chunk(id).entries[id%chunkEntries]
}

func (t *Table) chunk(id PageID) *chunk { return (*t.chunks.Load())[id/chunkEntries] }

// SetBlock changes the address of a leaf's mini-page, under the exclusive latch.
func (t *Table) SetBlock(id PageID, block buffer.Addr) {
	t.Entry(id).setBlock(block)
	t.chunk(id).hints[id%chunkEntries].Store(uint32(block / hintUnit))
}

// Hint returns about where the leaf's mini-page is, or zero, so that fetching it
// can overlap with fetching the entry. It needs no latch.
func (t *Table) Hint(id PageID) buffer.Addr {
	return buffer.Addr(t.chunk(id).hints[id%chunkEntries].Load()) * hintUnit
}

// Alloc returns an unused id.
func (t *Table) Alloc() (PageID, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if last := len(t.mu.free) - 1; last >= 0 {
		id := t.mu.free[last]
		t.mu.free = t.mu.free[:last]
		return id, nil
	}
	if t.mu.next == math.MaxUint32 {
		return 0, errors.New("bftree: the page table is full")
	}
	if t.mu.next%chunkEntries == 0 {
		if err := t.growLocked(); err != nil {
			return 0, err
		}
	}
	if t.mu.next == hugeFrom {
		t.mu.regions[0].UseHugePages()
	}
	t.mu.next++
	return t.mu.next - 1, nil
}

func (t *Table) growLocked() error {
	region, err := offheap.Alloc(int(unsafe.Sizeof(chunk{})))
	if err != nil {
		return err
	}
	// Closing a store cannot unmap the entries: a late caller latches one before
	// it learns that the store is closed.
	sched.AddCleanup(t, func(region offheap.Region) { _ = region.Free() }, region)
	t.mu.regions = append(t.mu.regions, region)
	if len(t.mu.regions) > 1 {
		region.UseHugePages()
	}
	var chunks []*chunk
	if old := t.chunks.Load(); old != nil {
		chunks = slices.Clip(*old)
	}
	chunks = append(chunks, (*chunk)(unsafe.Pointer(&region.Bytes[0])))
	t.chunks.Store(&chunks)
	return nil
}

// Free makes id available again. Its entry must have no slot and no mini-page.
func (t *Table) Free(id PageID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.mu.free = append(t.mu.free, id)
}

// Len returns the number of ids in use.
func (t *Table) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return int(t.mu.next) - len(t.mu.free)
}

// Drain returns once every latch that was held when it began has been released.
func (t *Table) Drain() {
	t.mu.Lock()
	end := t.mu.next
	t.mu.Unlock()
	for id := range end {
		entry := t.Entry(id)
		entry.Lock()
		entry.Unlock() //nolint:staticcheck // Taking the latch is the point.
	}
	runtime.KeepAlive(t)
}

// Discard gives the table's memory back, on systems that allow it, once the store is
// closed. The entries are then zero or as they were. Their latches go on working, for
// late callers that hold one at a time.
func (t *Table) Discard() {
	t.mu.Lock()
	regions, used := t.mu.regions, int64(t.mu.next)
	t.mu.Unlock()
	for i, region := range regions {
		(*t.chunks.Load())[i].discard(region, int(min(used-int64(i)*chunkEntries, chunkEntries)))
	}
	runtime.KeepAlive(t)
}

// discard zeroes the chunk while it holds the latch of each entry in use, because a
// holder whose latch turned to zero would wreck it by unlocking. The zeroing itself
// then releases the latches.
func (c *chunk) discard(region offheap.Region, used int) {
	entries := c.entries[:used]
	for i := range entries {
		entries[i].Lock()
	}
	witness := &c.hints[0] // of the zeroing; a wrong hint is harmless
	witness.Store(1)
	region.Discard()
	if witness.Load() == 0 {
		wakeWaitersOf(entries)
		return
	}
	for i := range entries {
		entries[i].Unlock()
	}
}
