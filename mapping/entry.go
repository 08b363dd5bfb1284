package mapping

import (
	"unsafe"

	"github.com/gobftree/go-bftree/internal/base/atomic"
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
	word atomic.Uint64 // the mini-page's address and the latch: see latch.go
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
