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
