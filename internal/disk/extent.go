package disk

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"iter"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
)

// An extent is a run of slots that holds a bare value, to which a tagged.Extent refers. It is written
// once. WriteExtent gives a value slots of its own, and a Group lays values end to end.

// A chunk is the memory through which values pass on their way to and from the file. The caller's
// slice cannot be used instead: it is not aligned for direct I/O, and handing it to an interface would
// move every caller's buffers to the heap, small ones too.
type chunk [chunkSlots * space.SlotSize]byte

const chunkSlots = 32

var chunks = sync.Pool{New: func() any { return (*chunk)(vfs.AlignedBuffer(len(chunk{}))) }}

// pieces yields the parts of the chunk that hold length bytes from an offset on, where each slot
// holds room bytes.
func (c *chunk) pieces(offset, length, room int) iter.Seq[[]byte] {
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

func (f *File) corruptValue(slot mapping.Slot, cause string) error {
	return fault.Corrupt(f.values.path, max(space.Offset(slot), 0), cause)
}

// RunOf returns the slots of an extent. The first and the last may hold other values too.
func RunOf(e tagged.Extent) space.Run {
	return space.Run{Start: e.Start(), Count: slotsFor(e.Offset()+e.Len(), roomOf(e))}
}

// roomOf returns the bytes of each slot of an extent that hold values.
func roomOf(e tagged.Extent) int {
	if e.Encrypted() {
		return space.SlotSize - seal.Overhead
	}
	return space.SlotSize
}

func slotsFor(length, room int) uint32 { return uint32((length + room - 1) / room) }

// newExtent refers to a value that starts offset bytes into the slots from first on.
func (f *File) newExtent(first mapping.Slot, offset int, value []byte, sum uint32, birth mapping.Epoch) tagged.Extent {
	return tagged.NewExtent(first+mapping.Slot(offset/f.room), offset%f.room, len(value), sum, birth, f.room != space.SlotSize)
}

// WriteExtent stores a value of 1 to tagged.MaxSize bytes in slots that it reserves.
func (f *File) WriteExtent(value []byte, now mapping.Epoch) (tagged.Extent, error) {
	run, err := f.Slots.Reserve(slotsFor(len(value), f.room))
	if err != nil {
		return tagged.Extent{}, err
	}
	c := chunks.Get().(*chunk)
	defer chunks.Put(c)
	slot, sum := run.Start, f.seed
	for rest := value; len(rest) > 0; slot += chunkSlots {
		part := rest[:min(len(rest), chunkSlots*f.room)]
		sum, rest = c.put(0, part, f.room, sum), rest[len(part):]
		if err := f.writeChunk(c, len(part), slot); err != nil {
			f.Slots.Cancel(run)
			return tagged.Extent{}, err
		}
	}
	return f.newExtent(run.Start, 0, value, sum, now), nil
}

// writeChunk writes the slots of a chunk that hold length bytes, with zeros after those.
func (f *File) writeChunk(c *chunk, length int, first mapping.Slot) error {
	slots := int(slotsFor(length, f.room))
	for padding := range c.pieces(length, slots*f.room-length, f.room) {
		clear(padding)
	}
	if _, err := f.values.device.WriteAt(c[:slots*space.SlotSize], space.Offset(first)); err != nil {
		return fmt.Errorf("bftree: write a value: %w", err)
	}
	return nil
}

// ReadExtent appends a value to dst. On an error it returns dst as it was.
func (f *File) ReadExtent(dst []byte, ref tagged.Extent) ([]byte, error) {
	f.ValueReads.Add(1)
	value, sum, err := f.readExtent(dst, ref, 0, ref.Len())
	if err == nil && sum != ref.Checksum() {
		return dst, f.corruptValue(ref.Start(), "the value fails its checksum")
	}
	return value, err
}

// ReadExtentPart appends length bytes of a value, from an offset on. It verifies no checksum.
func (f *File) ReadExtentPart(dst []byte, ref tagged.Extent, offset, length int) ([]byte, error) {
	part, _, err := f.readExtent(dst, ref, offset, length)
	return part, err
}

func (f *File) readExtent(dst []byte, ref tagged.Extent, offset, length int) (value []byte, sum uint32, err error) {
	start := ref.Start()
	if start == 0 || ref.Len() > tagged.MaxSize || roomOf(ref) != f.room || ref.Offset() >= f.room {
		return dst, 0, f.corruptValue(start, "the reference to this value is malformed")
	}
	c := chunks.Get().(*chunk)
	defer chunks.Put(c)
	offset += ref.Offset()
	slot, offset := start+mapping.Slot(offset/f.room), offset%f.room
	for value, sum = dst, f.seed; length > 0; slot, offset = slot+chunkSlots, 0 {
		size := min(length, chunkSlots*f.room-offset)
		// In format 1, the file may end with the value.
		n, err := f.values.device.ReadAt(c[:slotsFor(offset+size, f.room)*space.SlotSize], space.Offset(slot))
		if errors.Is(err, io.EOF) && n < offset+size {
			return dst, 0, f.corruptValue(start, "the file ends inside this value")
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

const (
	// MaxGrouped is the length of the longest value that is worth a place in a group. Slots of
	// its own waste under 7% of a longer one.
	MaxGrouped = 60 << 10
	// GroupSlots is the most slots that a group takes.
	GroupSlots = chunkSlots
)

// Group is values that lie end to end in one run of slots, and are written together.
type Group struct {
	file  *File
	run   space.Run
	birth mapping.Epoch
	chunk *chunk
	used  int
}

// NewGroup reserves up to GroupSlots slots. Write or Cancel must follow.
func (f *File) NewGroup(slots uint32, now mapping.Epoch) (*Group, error) {
	run, err := f.Slots.Reserve(slots)
	if err != nil {
		return nil, err
	}
	return &Group{file: f, run: run, birth: now, chunk: chunks.Get().(*chunk)}, nil
}

// SlotsFor returns the slots that a value of that size needs by itself.
func (f *File) SlotsFor(size int) uint32 { return slotsFor(size, f.room) }

// Start returns the group's first slot.
func (g *Group) Start() mapping.Slot { return g.run.Start }

// Fits reports whether the group has room for a value of that size.
func (g *Group) Fits(size int) bool { return g.used+size <= int(g.run.Count)*g.file.room }

// Add adds a value that fits. Its Extent can be used once the group is written.
func (g *Group) Add(value []byte) tagged.Extent {
	f, offset := g.file, g.used
	g.used += len(value)
	return f.newExtent(g.run.Start, offset, value, g.chunk.put(offset, value, f.room, f.seed), g.birth)
}

// Write writes a group that has a value, and returns the slots that stay reserved.
func (g *Group) Write() (space.Run, error) {
	if err := g.file.writeChunk(g.chunk, g.used, g.run.Start); err != nil {
		g.Cancel()
		return space.Run{}, err
	}
	chunks.Put(g.chunk)
	kept := space.Run{Start: g.run.Start, Count: slotsFor(g.used, g.file.room)}
	g.file.Slots.Cancel(space.Run{Start: kept.Start + mapping.Slot(kept.Count), Count: g.run.Count - kept.Count})
	return kept, nil
}

// Cancel frees the slots of a group that is not to be written.
func (g *Group) Cancel() {
	chunks.Put(g.chunk)
	g.file.Slots.Cancel(g.run)
}
