package tagged

import (
	"encoding/binary"

	"github.com/gobftree/go-bftree/mapping"
)

// MaxSize is the length of the longest value.
const MaxSize = 64 << 20

// Extent refers to a payload that lies in slots of the file. Its zero value refers to none.
//
//	| first slot 4 | length 4 | checksum 4 | birth epoch 6 | offset in the first slot 2 |
//
// The top bit of the offset says that the slots are encrypted.
type Extent [20]byte

const (
	atLength   = 4
	atChecksum = 8
	atBirth    = 12
	atOffset   = 18

	encryptedBit = 1 << 15
)

// NewExtent returns the extent with these results of its methods.
func NewExtent(start mapping.Slot, offset, length int, checksum uint32, birth mapping.Epoch, encrypted bool) (e Extent) {
	if encrypted {
		offset |= encryptedBit
	}
	binary.LittleEndian.PutUint32(e[:], uint32(start))
	binary.LittleEndian.PutUint32(e[atLength:], uint32(length))
	binary.LittleEndian.PutUint32(e[atChecksum:], checksum)
	binary.LittleEndian.PutUint64(e[atBirth:], uint64(birth))
	binary.LittleEndian.PutUint16(e[atOffset:], uint16(offset))
	return e
}

// ParseExtent returns the Extent in some bytes. Bytes of the wrong length give the zero Extent.
func ParseExtent(encoded []byte) (e Extent) {
	if len(encoded) == len(e) {
		copy(e[:], encoded)
	}
	return e
}

// Start returns the first slot.
func (e *Extent) Start() mapping.Slot { return mapping.Slot(binary.LittleEndian.Uint32(e[:])) }

// Offset returns where the payload starts in the first slot.
func (e *Extent) Offset() int { return int(binary.LittleEndian.Uint16(e[atOffset:]) &^ encryptedBit) }

// Len returns the length of the payload.
func (e *Extent) Len() int { return int(min(binary.LittleEndian.Uint32(e[atLength:]), MaxSize+1)) }

// Checksum returns the checksum of the payload.
func (e *Extent) Checksum() uint32 { return binary.LittleEndian.Uint32(e[atChecksum:]) }

// Birth returns an epoch no later than the one in which the payload was stored.
func (e *Extent) Birth() mapping.Epoch {
	return mapping.Epoch(binary.LittleEndian.Uint64(e[atBirth:]) & (1<<48 - 1))
}

// Encrypted reports whether each slot ends with a trailer of package seal.
func (e *Extent) Encrypted() bool { return binary.LittleEndian.Uint16(e[atOffset:])&encryptedBit != 0 }
