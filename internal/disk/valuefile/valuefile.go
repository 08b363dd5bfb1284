// Package valuefile keeps large values in extents: runs of slots. An extent holds the bare value,
// and its record holds a Ref. It is written once, and never changed while anything refers to it.
//
// Write gives a value slots of its own. A Group lays values end to end, so that they share slots.
package valuefile

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
)

// MaxSize is the length of the longest value.
const MaxSize = 64 << 20

// Values pass through a chunk on their way to and from the file. It is aligned for direct I/O.
// And handing the caller's slice to an interface would move every caller's buffers to the heap,
// small ones too.
type chunk [chunkSlots * space.SlotSize]byte

const chunkSlots = 32

var (
	chunks     = sync.Pool{New: func() any { return (*chunk)(vfs.AlignedBuffer(len(chunk{}))) }}
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// pieces yields the parts of the chunk that hold length bytes from an offset on, where each slot
// holds room bytes.
func (c *chunk) pieces(offset, length, room int) func(yield func([]byte) bool) {
	return func(yield func([]byte) bool) {
		for end := offset + length; offset < end; {
			size := end - offset
			if room != space.SlotSize {
				size = min(size, room-offset%room)
			}
			if !yield(c[offset/room*space.SlotSize+offset%room:][:size]) {
				return
			}
			offset += size
		}
	}
}

// put copies part to an offset, and adds it to a checksum.
func (c *chunk) put(offset int, part []byte, room int, sum uint32) uint32 {
	for piece := range c.pieces(offset, len(part), room) {
		part = part[copy(piece, part):]
		sum = crc32.Update(sum, castagnoli, piece)
	}
	return sum
}

// Device is the part of a vfs.File that values pass through.
type Device interface {
	io.ReaderAt
	io.WriterAt
}

// File is a file of extents. It is safe for concurrent use.
type File struct {
	Space *space.Map
	Reads atomic.Uint64 // of values

	file Device
	path string
	seed uint32
	room int
}

// New returns the extents in file, whose checksums start from seed. Each slot holds room bytes.
func New(file Device, path string, seed uint32, slots *space.Map, room int) *File {
	return &File{Space: slots, file: file, path: path, seed: seed, room: room}
}

// Corrupt returns the error for damage in the extent at a slot.
func (f *File) Corrupt(slot mapping.Slot, cause string) error {
	return fault.Corrupt(f.path, max(space.Offset(slot), 0), cause)
}

// Write stores a value of 1 to MaxSize bytes in slots that it reserves.
func (f *File) Write(value []byte, now mapping.Epoch) (Ref, error) {
	run, err := f.Space.Reserve(slotsFor(len(value), f.room))
	if err != nil {
		return Ref{}, err
	}
	c := chunks.Get().(*chunk)
	defer chunks.Put(c)
	slot, sum := run.Start, f.seed
	for rest := value; len(rest) > 0; slot += chunkSlots {
		part := rest[:min(len(rest), chunkSlots*f.room)]
		sum, rest = c.put(0, part, f.room, sum), rest[len(part):]
		if err := f.writeChunk(c, len(part), slot); err != nil {
			f.Space.Cancel(run)
			return Ref{}, err
		}
	}
	return f.newRef(run.Start, 0, value, sum, now), nil
}

// writeChunk writes the slots of a chunk that hold length bytes, with zeros after those.
func (f *File) writeChunk(c *chunk, length int, first mapping.Slot) error {
	slots := int(slotsFor(length, f.room))
	for padding := range c.pieces(length, slots*f.room-length, f.room) {
		clear(padding)
	}
	if _, err := f.file.WriteAt(c[:slots*space.SlotSize], space.Offset(first)); err != nil {
		return fmt.Errorf("bftree: write a value: %w", err)
	}
	return nil
}

// Read appends a value to dst. On an error it returns dst as it was.
func (f *File) Read(dst []byte, ref Ref) ([]byte, error) {
	f.Reads.Add(1)
	value, sum, err := f.read(dst, ref, 0, ref.Len())
	if err == nil && sum != ref.checksum() {
		return dst, f.Corrupt(ref.Run().Start, "the value fails its checksum")
	}
	return value, err
}

// ReadPart appends length bytes of a value, from an offset on. It verifies no checksum.
func (f *File) ReadPart(dst []byte, ref Ref, offset, length int) ([]byte, error) {
	part, _, err := f.read(dst, ref, offset, length)
	return part, err
}

func (f *File) read(dst []byte, ref Ref, offset, length int) (value []byte, sum uint32, err error) {
	start := ref.Run().Start
	if start == 0 || ref.Len() > MaxSize || ref.room() != f.room || ref.offset() >= f.room {
		return dst, 0, f.Corrupt(start, "the reference to this value is malformed")
	}
	c := chunks.Get().(*chunk)
	defer chunks.Put(c)
	offset += ref.offset()
	slot, offset := start+mapping.Slot(offset/f.room), offset%f.room
	for value, sum = dst, f.seed; length > 0; slot, offset = slot+chunkSlots, 0 {
		size := min(length, chunkSlots*f.room-offset)
		// In format 1, the file may end with the value.
		n, err := f.file.ReadAt(c[:slotsFor(offset+size, f.room)*space.SlotSize], space.Offset(slot))
		if errors.Is(err, io.EOF) && n < offset+size {
			return dst, 0, f.Corrupt(start, "the file ends inside this value")
		} else if err != nil && !errors.Is(err, io.EOF) {
			return dst, 0, fmt.Errorf("bftree: read a value: %w", err)
		}
		value = slices.Grow(value, length)
		for piece := range c.pieces(offset, size, f.room) {
			value, sum = append(value, piece...), crc32.Update(sum, castagnoli, piece)
		}
		length -= size
	}
	return value, sum, nil
}
