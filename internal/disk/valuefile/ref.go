package valuefile

import (
	"encoding/binary"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/mapping"
)

// Ref refers to a value. Its zero value refers to none.
//
//	| first slot 4 | length 4 | checksum 4 | birth epoch 6 | offset in the first slot 2 |
//
// The top bit of the offset says that each slot ends with a trailer of package seal.
type Ref [20]byte

const (
	atLength   = 4
	atChecksum = 8
	atBirth    = 12
	atOffset   = 18

	sealedBit = 1 << 15
)

// ParseRef returns the Ref in a record's value. Bytes of the wrong length give the zero Ref.
func ParseRef(value []byte) (ref Ref) {
	if len(value) == len(ref) {
		copy(ref[:], value)
	}
	return ref
}

// newRef returns the Ref of a value that starts that many bytes into the slots from first on.
func (f *File) newRef(first mapping.Slot, offset int, value []byte, sum uint32, birth mapping.Epoch) (ref Ref) {
	binary.LittleEndian.PutUint32(ref[:], uint32(first)+uint32(offset/f.room))
	binary.LittleEndian.PutUint32(ref[atLength:], uint32(len(value)))
	binary.LittleEndian.PutUint32(ref[atChecksum:], sum)
	binary.LittleEndian.PutUint64(ref[atBirth:], uint64(birth))
	if offset %= f.room; f.room != space.SlotSize {
		offset |= sealedBit
	}
	binary.LittleEndian.PutUint16(ref[atOffset:], uint16(offset))
	return ref
}

// Len returns the length of the value.
func (r *Ref) Len() int { return int(min(binary.LittleEndian.Uint32(r[atLength:]), MaxSize+1)) }

// Run returns the slots of the extent. Its first and its last may hold other values too.
func (r *Ref) Run() space.Run {
	return space.Run{Start: mapping.Slot(binary.LittleEndian.Uint32(r[:])), Count: slotsFor(r.offset()+r.Len(), r.room())}
}

// Birth returns an epoch no later than the one in which the value was stored.
func (r *Ref) Birth() mapping.Epoch {
	return mapping.Epoch(binary.LittleEndian.Uint64(r[atBirth:]) & (1<<48 - 1))
}

func (r *Ref) checksum() uint32 { return binary.LittleEndian.Uint32(r[atChecksum:]) }

func (r *Ref) offset() int { return int(binary.LittleEndian.Uint16(r[atOffset:]) &^ sealedBit) }

// room returns the bytes of each slot that hold values.
func (r *Ref) room() int {
	if binary.LittleEndian.Uint16(r[atOffset:])&sealedBit != 0 {
		return space.SlotSize - seal.Overhead
	}
	return space.SlotSize
}

func slotsFor(length, room int) uint32 { return uint32((length + room - 1) / room) }
