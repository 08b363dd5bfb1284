package circbuf

import (
	"encoding/binary"

	"github.com/gobftree/go-bftree/internal/buffer"
)

// A block starts with its owner (4 bytes), its size in grains (2) and its state
// (1). A listed block keeps the offsets of its neighbours in the list after that.
type block []byte

const (
	headerSize = 8
	grain      = 16

	none offset = -1
)

type state uint8

const (
	dead   state = iota // garbage until the head passes
	listed              // on a free list
	live
)

func (r *ring) block(at offset) block { return r.region.Bytes[at:] }

func (b block) init(size int64) {
	binary.LittleEndian.PutUint16(b[4:], uint16(size/grain))
	b.setState(dead)
}

func (b block) owner() buffer.Owner     { return buffer.Owner(binary.LittleEndian.Uint32(b)) }
func (b block) setOwner(o buffer.Owner) { binary.LittleEndian.PutUint32(b, uint32(o)) }
func (b block) size() int64             { return int64(binary.LittleEndian.Uint16(b[4:])) * grain }
func (b block) state() state            { return state(b[6]) }
func (b block) setState(s state)        { b[6] = byte(s) }
func (b block) previous() offset        { return offset(binary.LittleEndian.Uint64(b[8:])) }
func (b block) setPrevious(at offset)   { binary.LittleEndian.PutUint64(b[8:], uint64(at)) }
func (b block) next() offset            { return offset(binary.LittleEndian.Uint64(b[16:])) }
func (b block) setNext(at offset)       { binary.LittleEndian.PutUint64(b[16:], uint64(at)) }

// class numbers the sizes of blocks. Small sizes lie 32 bytes apart and larger
// ones 128, so that rounding wastes a few per cent where doubling would waste a
// quarter.
type class int

const (
	smallStep    = 32
	largeStep    = 128
	smallLimit   = 2048
	smallClasses = smallLimit / smallStep

	classes = smallClasses + int(buffer.MaxBlock)/largeStep
)

// classFor returns the smallest class whose blocks have size usable bytes.
func classFor(size buffer.Size) class {
	total := int(size) + headerSize
	if total <= smallLimit {
		return class((total + smallStep - 1) / smallStep)
	}
	return class(smallClasses + (total-smallLimit+largeStep-1)/largeStep)
}

func (c class) size() int64 {
	if c <= smallClasses {
		return int64(c) * smallStep
	}
	return smallLimit + int64(c-smallClasses)*largeStep
}

func (b block) class() class { return classFor(buffer.Size(b.size() - headerSize)) }

// reusableLocked reports whether the block at that offset is unclaimed and in the
// in-place region. An older one would have to move again at once.
func (r *ring) reusableLocked(at offset) bool {
	age := r.distance(at, r.offset(r.mu.tail))
	return age > 0 && age <= min(r.inPlace, int64(r.mu.tail-r.mu.claimed))
}

// reuseLocked takes a freed block of class c or, failing that, of the next one.
func (r *ring) reuseLocked(c class) offset {
	for _, c := range [...]class{c, c + 1} {
		for at := r.mu.free[c]; at != none; at = r.mu.free[c] {
			r.unlistLocked(at)
			if r.reusableLocked(at) {
				return at
			}
		}
	}
	return none
}

func (r *ring) listLocked(at offset) {
	b := r.block(at)
	first := &r.mu.free[b.class()]
	b.setState(listed)
	b.setPrevious(none)
	b.setNext(*first)
	if *first != none {
		r.block(*first).setPrevious(at)
	}
	*first = at
}

func (r *ring) unlistLocked(at offset) {
	b := r.block(at)
	b.setState(dead)
	if b.previous() == none {
		r.mu.free[b.class()] = b.next()
	} else {
		r.block(b.previous()).setNext(b.next())
	}
	if b.next() != none {
		r.block(b.next()).setPrevious(b.previous())
	}
}
