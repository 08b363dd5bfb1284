// Package leaffile reads and writes leaves. A slot holds:
//
//	| checksum 4 | slot 4 | generation 4 | encoding 4 | leaf 4080 |
//
// The checksum covers the rest, and the store's id. With the slot and the
// generation it catches a leaf that is damaged, misplaced, stale or foreign. The
// encoding is zero; other values are left for compression and encryption.
//
// A leaf is never overwritten: each write goes to a free slot.
package leaffile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/fault"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

const (
	atSlot       = 4
	atGeneration = 8
	atEncoding   = 12
	envelopeSize = space.SlotSize - minipage.LeafSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// File is the file of leaves. It is safe for concurrent use.
type File struct {
	Space         space.Map
	Reads, Writes atomic.Uint64 // pages

	file       vfs.PageFile
	path       string
	seed       uint32
	generation atomic.Uint32
}

// New returns the leaves in file, whose checksums start from seed.
func New(file vfs.PageFile, path string, seed uint32) *File {
	f := &File{file: file, path: path, seed: seed}
	// A random start keeps the generations apart from those written before a crash.
	f.generation.Store(rand.Uint32())
	return f
}

// Corrupt returns the error for damage in a slot.
func (f *File) Corrupt(slot mapping.Slot, cause string) error {
	return fault.Corrupt(f.path, max(space.Offset(slot), 0), cause)
}

// Read reads a leaf into buffer, an aligned slot's worth of memory.
func (f *File) Read(at mapping.Location, buffer []byte) (minipage.Page, error) {
	f.Reads.Add(1)
	_, err := f.file.ReadAt(buffer, space.Offset(at.Slot))
	return f.open(at, buffer, err)
}

func (f *File) open(at mapping.Location, slot []byte, readErr error) (minipage.Page, error) {
	switch {
	case errors.Is(readErr, io.EOF):
		return nil, f.Corrupt(at.Slot, "the file ends before this leaf")
	case readErr != nil:
		return nil, fmt.Errorf("bftree: read a leaf: %w", readErr)
	case binary.LittleEndian.Uint32(slot) != f.checksum(slot):
		return nil, f.Corrupt(at.Slot, "the leaf fails its checksum")
	case mapping.Slot(binary.LittleEndian.Uint32(slot[atSlot:])) != at.Slot,
		mapping.Generation(binary.LittleEndian.Uint32(slot[atGeneration:])) != at.Generation,
		binary.LittleEndian.Uint32(slot[atEncoding:]) != 0:
		return nil, f.Corrupt(at.Slot, "the leaf is stale or misplaced")
	}
	page, err := minipage.Parse(slot[envelopeSize:])
	if err != nil {
		return nil, f.Corrupt(at.Slot, err.Error())
	}
	return page, nil
}

func (f *File) checksum(slot []byte) uint32 { return crc32.Update(f.seed, castagnoli, slot[atSlot:]) }

func (f *File) seal(slot []byte, at mapping.Location) {
	binary.LittleEndian.PutUint32(slot[atSlot:], uint32(at.Slot))
	binary.LittleEndian.PutUint32(slot[atGeneration:], uint32(at.Generation))
	binary.LittleEndian.PutUint32(slot, f.checksum(slot))
}

// Trim gives the free end of the file back to the file system.
func (f *File) Trim() error { return f.Space.Trim(f.file) }
