package disk

import (
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// slots is aligned memory for a number of slots.
type slots []byte

func (s slots) at(i int) []byte { return s[i*space.SlotSize : (i+1)*space.SlotSize] }

func (s slots) len() int { return len(s) / space.SlotSize }

// ReadBatch is a set of leaves that are read together. Its zero value is empty.
type ReadBatch struct {
	locations []mapping.Location
	requests  []vfs.Request
	memory    slots
}

// Reset empties the batch.
func (b *ReadBatch) Reset() { b.locations, b.requests = b.locations[:0], b.requests[:0] }

// Add adds a leaf, unless it is there already.
func (b *ReadBatch) Add(at mapping.Location) {
	if !slices.Contains(b.locations, at) {
		b.locations = append(b.locations, at)
	}
}

// Len returns the number of leaves.
func (b *ReadBatch) Len() int { return len(b.locations) }

// ReadAll reads the batch. Errors come from Lookup.
func (f *File) ReadAll(b *ReadBatch) {
	f.LeafReads.Add(uint64(b.Len()))
	f.readAll(b)
}

func (f *File) readAll(b *ReadBatch) {
	if b.Len() == 0 {
		return
	}
	if b.memory.len() < b.Len() {
		b.memory = vfs.AlignedBuffer(max(b.Len(), 2*b.memory.len()) * space.SlotSize)
	}
	for i, at := range b.locations {
		b.requests = append(b.requests, vfs.Request{Buffer: b.memory.at(i), Offset: space.Offset(at.Slot)})
	}
	f.device.ReadBatch(b.requests)
}

// Lookup returns a leaf that ReadAll has read, or nil if it is not in the batch.
func (f *File) Lookup(b *ReadBatch, at mapping.Location) (minipage.Page, error) {
	i := slices.Index(b.locations, at)
	if i < 0 {
		return nil, nil
	}
	return f.openLeaf(at, b.requests[i].Buffer, b.requests[i].Err)
}

// WriteBatch is a list of leaves that are written together. It starts with Reset.
type WriteBatch struct {
	// Locations says where WriteAll put each leaf.
	Locations []mapping.Location

	requests []vfs.Request
	memory   slots
	count    int
	room     int
}

// Reset empties the batch, and makes it one for f.
func (b *WriteBatch) Reset(f *File) { b.count, b.Locations, b.room = 0, b.Locations[:0], f.room }

// Len returns the number of leaves.
func (b *WriteBatch) Len() int { return b.count }

// Add adds an empty leaf, which the caller fills before the next Add.
func (b *WriteBatch) Add(low, high []byte) minipage.Page {
	return minipage.New(b.addPage(), low, high, nil)
}

// addPage adds a page of zeros, and returns its contents.
func (b *WriteBatch) addPage() []byte {
	if b.count == b.memory.len() {
		memory := vfs.AlignedBuffer(max(4, 2*b.count) * space.SlotSize)
		copy(memory, b.memory)
		b.memory = memory
	}
	slot := b.memory.at(b.count)
	b.count++
	clear(slot) // or the free space would carry old records to the disk
	return slot[envelopeSize:b.room]
}

// Page returns the leaf that was added with the index i.
func (b *WriteBatch) Page(i int) minipage.Page { return b.memory.at(i)[envelopeSize:b.room] }

// WriteAll writes the batch to slots that it reserves. On an error none stays
// reserved.
func (f *File) WriteAll(b *WriteBatch) error {
	if err := f.reserve(b); err != nil {
		return err
	}
	f.LeafWrites.Add(uint64(b.count))
	return f.write(b, LeafPage, LeafPage)
}

// reserve gives each page of the batch a slot.
func (f *File) reserve(b *WriteBatch) error {
	for range b.count {
		run, err := f.Slots.Reserve(1)
		if err != nil {
			f.cancel(b)
			return err
		}
		b.Locations = append(b.Locations, mapping.Location{Slot: run.Start})
	}
	return nil
}

func (f *File) cancel(b *WriteBatch) {
	for _, at := range b.Locations {
		f.Slots.Cancel(space.One(at.Slot))
	}
}

// write gives the pages consecutive sequence numbers, and writes each run of slots with
// one request. The first page is of one kind, and the rest of another.
func (f *File) write(b *WriteBatch, kind, rest Kind) error {
	if b.count == 0 {
		return nil
	}
	b.requests = b.requests[:0]
	sequence := Sequence(f.next.Add(uint64(b.count))) - Sequence(b.count)
	for i := range b.Locations {
		at := &b.Locations[i]
		at.Generation = mapping.Generation(sequence)
		f.addEnvelope(b.memory.at(i), at.Slot, sequence, kind)
		sequence, kind = sequence+1, rest
		if i > 0 && b.Locations[i-1].Slot+1 == at.Slot {
			last := &b.requests[len(b.requests)-1]
			last.Buffer = last.Buffer[:len(last.Buffer)+space.SlotSize]
		} else {
			b.requests = append(b.requests, vfs.Request{Buffer: b.memory.at(i), Offset: space.Offset(at.Slot)})
		}
	}
	f.device.WriteBatch(b.requests)
	if i := slices.IndexFunc(b.requests, func(r vfs.Request) bool { return r.Err != nil }); i >= 0 {
		f.cancel(b)
		return fmt.Errorf("bftree: write a page: %w", b.requests[i].Err)
	}
	return nil
}
