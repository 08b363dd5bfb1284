package mapping

import (
	"unsafe"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/buffer"
)

// Slot numbers the 4 KiB places of a file, from 1. Zero means none.
type Slot uint32

// Generation tells one write of a slot from the others.
type Generation uint32

// Epoch counts cuts: a change belongs to every cut of its epoch or later. An
// Entry keeps 48 bits, which last nine years at a million cuts a second.
type Epoch uint64

// Location identifies one written version of a leaf.
type Location struct {
	Slot       Slot
	Generation Generation
}

// Leaf is what is known of a leaf without reading it. A leaf that has no slot
// has no records but those in its mini-page.
type Leaf struct {
	Location
	Records uint16 // in the slot
	Fill    uint8  // bytes in use in the slot, in units of FillUnit
	// HasLarge is set if the slot or the mini-page may refer to a large value.
	HasLarge bool
}

// FillUnit is the unit of Leaf.Fill, in bytes.
const FillUnit = 16

// Entry is a leaf's row in the table. Its latch guards its other fields, its
// mini-page and its slot.
type Entry struct {
	word atomic.Uint64 // the mini-page's address and the latch, in the bits that are listed below
	Leaf Leaf

	bornLow, changedLow   uint32
	bornHigh, changedHigh uint16
}

const entrySize = 32

// Two entries fill a cache line; this fails to compile if that changes.
var _ = [1]struct{}{}[unsafe.Sizeof(Entry{})-entrySize]

// Block returns the address of the leaf's mini-page, or zero. Without the latch
// it is only a hint.
func (e *Entry) Block() buffer.Addr { return buffer.Addr(e.word.Load() >> blockShift << blockAlign) }

func (e *Entry) setBlock(block buffer.Addr) {
	// Waiters may set bits of the latch meanwhile, so add rather than store.
	e.word.Add(uint64(block>>blockAlign-e.Block()>>blockAlign) << blockShift)
}

// Born returns the epoch in which the leaf's slot was written.
func (e *Entry) Born() Epoch { return Epoch(e.bornHigh)<<32 | Epoch(e.bornLow) }

// SetBorn sets the result of Born.
func (e *Entry) SetBorn(epoch Epoch) { e.bornLow, e.bornHigh = uint32(epoch), uint16(epoch>>32) }

// Changed returns the epoch of the last change to the leaf.
func (e *Entry) Changed() Epoch { return Epoch(e.changedHigh)<<32 | Epoch(e.changedLow) }

// SetChanged sets the result of Changed.
func (e *Entry) SetChanged(epoch Epoch) {
	e.changedLow, e.changedHigh = uint32(epoch), uint16(epoch>>32)
}

// An entry's word:
//
//	bits  0-20  the number of readers
//	bit  21     a writer holds the latch
//	bit  22     goroutines are parked; readers may not join other readers
//	bit  23     the first of them is starving; nobody may take the latch before it
//	bits 24-63  the address of the mini-page, in units of 8 bytes
const (
	readerMask  = 1<<21 - 1
	writerBit   = 1 << 21
	parkedBit   = 1 << 22
	starvingBit = 1 << 23
	heldMask    = readerMask | writerBit

	blockShift = 24
	blockAlign = 3
)

// claim is what a holder adds to the word.
type claim uint64

const (
	shared    claim = 1
	exclusive claim = writerBit
)

// RLock takes the latch shared. It is not reentrant.
func (e *Entry) RLock() {
	lock.WillWait[lock.Latch]()
	word := e.word.Load()
	if word&(writerBit|parkedBit|(readerMask+1)>>1) != 0 || !e.word.CompareAndSwap(word, word+1) {
		e.wait(shared)
	}
	lock.Took[lock.Latch]()
}

// RUnlock releases a shared latch.
func (e *Entry) RUnlock() {
	if e.word.Add(^uint64(0))&(readerMask|parkedBit) == parkedBit {
		e.wake()
	}
	lock.Released[lock.Latch]()
}

// Lock takes the latch exclusively.
func (e *Entry) Lock() {
	lock.WillWait[lock.Latch]()
	if !e.takeIfFree() {
		e.wait(exclusive)
	}
	lock.Took[lock.Latch]()
}

// TryLock takes the latch exclusively if that needs no waiting.
func (e *Entry) TryLock() bool {
	if !e.takeIfFree() {
		return false
	}
	lock.Took[lock.Latch]()
	return true
}

func (e *Entry) takeIfFree() bool {
	word := e.word.Load()
	return word&(heldMask|starvingBit) == 0 && e.word.CompareAndSwap(word, word|writerBit)
}

// Unlock releases an exclusive latch.
func (e *Entry) Unlock() {
	if e.word.Add(^uint64(writerBit-1))&parkedBit != 0 {
		e.wake()
	}
	lock.Released[lock.Latch]()
}

// admits reports whether a latch in that state may be taken. Readers that were
// woken together have had their turn, and may join one another.
func admits(word uint64, c claim, woken bool) bool {
	switch {
	case word&(writerBit|starvingBit) != 0:
		return false
	case word&readerMask == 0:
		return true
	default:
		return c == shared && (woken || word&parkedBit == 0) && word&readerMask < readerMask
	}
}
