// Package disk reads and writes a store's file: the header, leaves, index nodes, the slot map and
// the extents of large values. docs/format.md describes the whole. Integers are little-endian, and
// checksums are CRC-32C.
//
// Every slot but those of headers and extents holds a page:
//
//	| checksum 4 | slot 4 | sequence 7 | kind 1 | contents 4080 |
//
// The checksum covers the rest, and the store's id. The sequence number grows with every
// page that the store writes, and its low 32 bits are the page's generation. Whatever
// refers to a page has its slot and its generation, so a page that is damaged, misplaced,
// stale or foreign is caught. In an encrypted store the contents are shorter, and zeros follow them.
//
// Only the headers are ever overwritten: every other write goes to free slots.
package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/cpu"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

const (
	atSlot       = 4
	atSequence   = 8
	atKind       = 15
	envelopeSize = space.SlotSize - minipage.LeafSize
)

// Kind says what a page holds. The values are part of the format.
type Kind uint8

// The kinds of page. All but LeafPage are pages of chains: see WriteChain.
const (
	LeafPage         Kind = 0
	NodePage         Kind = 1
	SlotMapPage      Kind = 2
	SlotMapIndexPage Kind = 3
	ContinuationPage Kind = 4
)

// Sequence orders the pages of a store by the time of their writing. It has 56 bits.
type Sequence uint64

// Lost is the location of a leaf whose page was damaged, and has been given up. Its slot is a header's.
var Lost = mapping.Location{Slot: 1}

// SlotsAt returns the number of slots that a leaf at a location takes.
func SlotsAt(at mapping.Location) int64 {
	if at.Slot == 0 || at == Lost {
		return 0
	}
	return 1
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Counters count the I/O of a File.
type Counters struct {
	LeafReads                           cpu.Counter
	LeafWrites, ChainReads, ChainWrites atomic.Uint64 // pages
	ValueReads                          atomic.Uint64
}

// File is the slots of a store's file. It is safe for concurrent use.
type File struct {
	Slots *space.Map
	*Counters

	device vfs.PageFile
	path   string
	values struct { // the same file, except in format 1
		device vfs.File
		path   string
	}
	seed uint32
	room int           // the bytes of each slot that encryption leaves
	next atomic.Uint64 // a Sequence
}

// Config says how the slots of a file are protected.
type Config struct {
	Path string // for messages
	Seed uint32 // of the checksums
	// Key is nil unless the file is encrypted. Place is then what its slots are encrypted for.
	Key   *seal.Key
	Place seal.Place
	// NextPage is the sequence number of the first page to be written.
	NextPage Sequence
	// Counters is nil for a file that gets counters of its own.
	Counters *Counters
}

// New returns the slots of device, all of them free.
func New(device vfs.PageFile, c Config) *File {
	device = c.Key.Pages(device, c.Path, cmp.Or(c.Place.Purpose, seal.StorePage), c.Place.Owner)
	counters := cmp.Or(c.Counters, new(Counters))
	f := &File{Slots: new(space.Map), Counters: counters, device: device, path: c.Path, seed: c.Seed, room: c.Key.Room(space.SlotSize)}
	f.KeepValuesIn(device, c.Path)
	f.next.Store(uint64(c.NextPage))
	return f
}

// KeepValuesIn has extents read from and written to another file, as in format 1.
func (f *File) KeepValuesIn(device vfs.File, path string) {
	f.values.device, f.values.path = device, path
}

// Trim truncates the free slots at the end of the file.
func (f *File) Trim() error { return f.Slots.Trim(f.device) }

// ContentSize returns the bytes of a page inside its envelope.
func (f *File) ContentSize() int { return f.room - envelopeSize }

// NextSequence returns a number above that of every page written so far.
func (f *File) NextSequence() Sequence { return Sequence(f.next.Load()) }

// Corrupt returns the error for damage in a slot.
func (f *File) Corrupt(slot mapping.Slot, cause string) error {
	return fault.Corrupt(f.path, max(space.Offset(slot), 0), cause)
}

// ReadLeaf reads a leaf into buffer, an aligned slot's worth of memory.
func (f *File) ReadLeaf(at mapping.Location, buffer []byte) (minipage.Page, error) {
	f.LeafReads.Add(1)
	_, err := f.device.ReadAt(buffer, space.Offset(at.Slot))
	return f.openLeaf(at, buffer, err)
}

func (f *File) openLeaf(at mapping.Location, slot []byte, readErr error) (minipage.Page, error) {
	contents, err := f.open(at, LeafPage, slot, readErr)
	if err != nil {
		return nil, err
	}
	page, err := minipage.Parse(contents)
	if err != nil {
		return nil, f.Corrupt(at.Slot, err.Error())
	}
	return page, nil
}

// open verifies a slot that has been read, and returns its contents.
func (f *File) open(at mapping.Location, kind Kind, slot []byte, readErr error) ([]byte, error) {
	switch {
	case at == Lost:
		return nil, f.Corrupt(0, "a page was found damaged earlier")
	case errors.Is(readErr, io.EOF):
		return nil, f.Corrupt(at.Slot, "the file ends before this page")
	case readErr != nil:
		return nil, fmt.Errorf("bftree: read a page: %w", readErr)
	case binary.LittleEndian.Uint32(slot) != f.checksum(slot):
		return nil, f.Corrupt(at.Slot, "the page fails its checksum")
	case mapping.Slot(binary.LittleEndian.Uint32(slot[atSlot:])) != at.Slot,
		mapping.Generation(binary.LittleEndian.Uint32(slot[atSequence:])) != at.Generation,
		Kind(slot[atKind]) != kind:
		return nil, f.Corrupt(at.Slot, "the page is stale or misplaced")
	}
	return slot[envelopeSize:f.room], nil
}

func (f *File) checksum(slot []byte) uint32 { return crc32.Update(f.seed, castagnoli, slot[atSlot:]) }

func (f *File) addEnvelope(slot []byte, at mapping.Slot, sequence Sequence, kind Kind) {
	binary.LittleEndian.PutUint32(slot[atSlot:], uint32(at))
	binary.LittleEndian.PutUint64(slot[atSequence:], uint64(sequence))
	slot[atKind] = byte(kind)
	binary.LittleEndian.PutUint32(slot, f.checksum(slot))
}
