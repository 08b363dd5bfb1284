package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/wal"
)

// Version is the format that this release writes.
const Version = 2

// HeaderSlots is the number of slots at the start of the file that hold a copy of the header.
// Each starts with one sector, which a crash does not tear, and goes on with zeros:
//
//	| magic 8 | version 4 | features 4 | Header | zeros | checksum 4 |
//
// The magic, the version and the checksum keep their places in every version. Features are
// flags that a reader must know to open the store.
const HeaderSlots = 2

// SectorSize is the bytes of a header's slot that count.
const SectorSize = 512

const (
	magic = "Bf-Tree\n"

	atVersion  = 8
	atFeatures = 12
	atHeader   = 16
	atChecksum = SectorSize - 4
)

// StoreID is a random number that tells one store's pages from another's.
type StoreID uint64

// Seed returns the start value of the store's checksums.
func (id StoreID) Seed() uint32 { return uint32(id ^ id>>32) }

// State says how a store was left. The values are part of the format.
type State uint8

// The states.
const (
	StateClosed State = 1
	StateOpen   State = 2 // so pages may have been written since the header
	// StateStreaming says that the file was written from start to end, so that the real header
	// is in its last two slots.
	StateStreaming State = 3
)

// Header names a checkpoint, and the logs that follow it.
type Header struct {
	Store    StoreID
	Sequence uint64 // grows with each Write
	State    State

	Checkpoint mapping.Epoch
	Root       NodeRef          // zero for an empty tree
	SlotMap    mapping.Location // zero if no slot is in use
	// NextPage is above the sequence number of every page of the checkpoint.
	NextPage Sequence

	// LogID is drawn at each Open, and is in every log file. So a log belongs to one state
	// of one file. FirstLog is the first log to replay, or zero if there is none.
	LogID    uint64
	FirstLog wal.Number

	// StreamSlots is the length of a streamed file, in the header at its end.
	StreamSlots mapping.Slot
	// These say that the tree may have keys of the store itself, and of buckets: see package keyspace.
	HasTables, HasBuckets bool
	// MayLeak says that slots may be in use with nothing referring to them, after damage.
	MayLeak bool
	// LogStart says, in an encrypted store, with which record FirstLog starts.
	LogStart seal.Start

	// In an encrypted store, KeyCheck signs the store's id, and so tells a wrong key from damage.
	// Signature signs all that precedes it.
	KeyCheck, Signature seal.Signature
}

// IsNew reports whether the store's first Open has yet to draw a LogID. Until then, crashes may have
// left it with one copy of the header, or with none that is durable.
func (h Header) IsNew() bool { return h.LogID == 0 && h.Root.At.Slot == 0 }

// featureEncrypted says that all slots but the headers are encrypted, as are the records of the logs.
const featureEncrypted = 1

func (h Header) idBytes() []byte { return binary.LittleEndian.AppendUint64(nil, uint64(h.Store)) }

// signedSize is the bytes of a sector that precede the Signature.
var signedSize = atHeader + binary.Size(Header{}) - len(seal.Signature{})

// ErrNoHeader means that no copy of the header is intact.
var ErrNoHeader = errors.New("no intact header")

// ErrNotAStore means that a file does not even start like a store.
var ErrNotAStore = errors.New("the file is not a store")

// Encode returns a slot that holds h. The key is nil for a store that is not encrypted.
func (h Header) Encode(key *seal.Key) []byte {
	slot := vfs.AlignedBuffer(space.SlotSize)
	copy(slot, magic)
	binary.LittleEndian.PutUint32(slot[atVersion:], Version)
	if key != nil {
		binary.LittleEndian.PutUint32(slot[atFeatures:], featureEncrypted)
		h.KeyCheck = key.Sign(h.idBytes())
	}
	_, _ = binary.Encode(slot[atHeader:atChecksum], binary.LittleEndian, &h) // It fits.
	if key != nil {
		signature := key.Sign(slot[:signedSize])
		copy(slot[signedSize:], signature[:])
	}
	binary.LittleEndian.PutUint32(slot[atChecksum:], crc32.Checksum(slot[:atChecksum], castagnoli))
	return slot
}

// OpenSector verifies the sector of a header of any version. It returns the version, and
// the bytes that the version defines.
func OpenSector(sector []byte) (version uint32, fields []byte, err error) {
	switch {
	case !bytes.HasPrefix(sector, []byte(magic)):
		return 0, nil, ErrNotAStore
	case binary.LittleEndian.Uint32(sector[atChecksum:]) != crc32.Checksum(sector[:atChecksum], castagnoli):
		return 0, nil, ErrNoHeader
	}
	version = binary.LittleEndian.Uint32(sector[atVersion:])
	if version > Version {
		return 0, nil, fmt.Errorf("%w: version %d, where this release reads up to %d", fault.ErrVersion, version, Version)
	}
	if features := featuresOf(sector); features != 0 && (version == 1 || features != featureEncrypted) {
		return 0, nil, fmt.Errorf("%w: unknown features %#x", fault.ErrVersion, features)
	}
	return version, sector[atHeader:atChecksum], nil
}

func featuresOf(sector []byte) uint32 { return binary.LittleEndian.Uint32(sector[atFeatures:]) }

func decodeHeader(sector []byte, key *seal.Key) (h Header, err error) {
	version, fields, err := OpenSector(sector)
	if err != nil {
		return h, err
	}
	if version != Version {
		return h, ErrNotAStore // A store of format 1 is a directory.
	}
	if _, err := binary.Decode(fields, binary.LittleEndian, &h); err != nil ||
		h.State < StateClosed || h.State > StateStreaming || h.Checkpoint >= 1<<47 || h.NextPage >= 1<<55 {
		return Header{}, ErrNoHeader
	}
	switch encrypted := featuresOf(sector) == featureEncrypted; {
	case encrypted && key == nil:
		return Header{}, fmt.Errorf("%w: the store is encrypted, and no key was given", fault.ErrEncryptionKey)
	case !encrypted && key != nil:
		return Header{}, ErrNotEncrypted
	case encrypted && !key.Verify(h.idBytes(), h.KeyCheck):
		return Header{}, fmt.Errorf("%w: the store was made with another", fault.ErrEncryptionKey)
	case encrypted && !key.Verify(sector[:signedSize], h.Signature):
		return Header{}, ErrNoHeader
	}
	h.KeyCheck, h.Signature = seal.Signature{}, seal.Signature{}
	return h, nil
}

// ErrNotEncrypted is the result of a key for a store that has none.
var ErrNotEncrypted = fmt.Errorf("%w: a key was given, but the store is not encrypted", fault.ErrEncryptionKey)

// HeaderFile is the header of a store's file.
type HeaderFile struct {
	File vfs.File
	Path string
	Key  *seal.Key    // nil unless the store is encrypted
	next mapping.Slot // the index of the copy to write first: the other is the one that Read chose
}

// Read returns the newer of the intact copies. If there is none, its error matches
// ErrCorrupt, and ErrNoHeader or ErrNotAStore.
func (f *HeaderFile) Read() (Header, error) {
	h, chosen, err := f.readPair(1)
	f.next = 1 - chosen
	if err != nil || h.State != StateStreaming {
		return h, err
	}
	slots, padded, err := f.streamSlots()
	if err != nil {
		return Header{}, fmt.Errorf("bftree: read the header: %w", err)
	}
	last, _, err := f.readPair(max(slots, 2) - 1)
	if err != nil && !errors.Is(err, fault.ErrCorrupt) && !errors.Is(err, fault.ErrVersion) && !errors.Is(err, fault.ErrEncryptionKey) {
		return Header{}, err
	}
	if err != nil || last.Store != h.Store || last.State != StateClosed || last.StreamSlots != slots &&
		(!padded || last.StreamSlots != slots+1) { // The second copy may have been zeroed.
		return Header{}, fault.Corrupt(f.Path, space.Offset(slots+1), "the stream is cut short")
	}
	last.StreamSlots = 0
	return last, nil
}

// streamSlots returns the length of a stream. Slots of zeros may follow it, and then less than a slot
// of anything, such as a checksum of the whole.
func (f *HeaderFile) streamSlots() (slots mapping.Slot, padded bool, err error) {
	size, err := f.File.Size()
	slot := vfs.AlignedBuffer(space.SlotSize)
	for slots = mapping.Slot(size / space.SlotSize); slots > 0 && err == nil; slots-- {
		_, err = f.File.ReadAt(slot, space.Offset(slots))
		if bytes.Count(slot, []byte{0}) < len(slot) {
			break
		}
		padded = true
	}
	return slots, padded, err
}

// readPair returns the newer header in two slots from first on, and its index.
func (f *HeaderFile) readPair(first mapping.Slot) (newest Header, chosen mapping.Slot, err error) {
	slot, cause := vfs.AlignedBuffer(space.SlotSize), ErrNotAStore
	for i := range mapping.Slot(HeaderSlots) {
		clear(slot)
		if _, err := f.File.ReadAt(slot, space.Offset(first+i)); err != nil && !errors.Is(err, io.EOF) {
			return Header{}, 0, fmt.Errorf("bftree: read the header: %w", err)
		}
		switch h, err := decodeHeader(slot, f.Key); {
		case errors.Is(err, fault.ErrVersion), errors.Is(err, fault.ErrEncryptionKey):
			return Header{}, 0, fmt.Errorf("%w, in %s", err, f.Path)
		case errors.Is(err, ErrNoHeader):
			cause = err
		case err == nil && (newest.State == 0 || h.Sequence > newest.Sequence):
			newest, chosen = h, i
		}
	}
	if newest.State == 0 {
		return Header{}, 0, fmt.Errorf("%w: %s at offset 0: %w", fault.ErrCorrupt, f.Path, cause)
	}
	return newest, chosen, nil
}

// Check verifies both copies, of which Read needs only one.
func (f *HeaderFile) Check() error {
	newest, err := f.Read()
	slot := vfs.AlignedBuffer(space.SlotSize)
	for i := mapping.Slot(1); i <= HeaderSlots && err == nil && !newest.IsNew(); i++ {
		if _, err := f.File.ReadAt(slot, space.Offset(i)); err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("bftree: read the header: %w", err)
		} else if _, damage := decodeHeader(slot, f.Key); err != nil || damage != nil {
			return fault.Corrupt(f.Path, space.Offset(i), "a copy of the header is damaged; the next checkpoint mends it")
		}
	}
	return err
}

// Write makes h, with the next sequence number, the durable header.
//
// One copy is written and synced while the other stays intact. The other is then brought up
// to date too, so that damage to either cannot send a later Open back to a checkpoint whose
// slots have been reused.
func (f *HeaderFile) Write(h *Header) error {
	h.Sequence++
	return WriteCopies(f.File, h.Encode(f.Key), space.Offset(1+f.next), space.Offset(2-f.next))
}

// WriteCopies writes a header to each offset in turn, and syncs the file after each write.
func WriteCopies(file vfs.File, header []byte, offsets ...int64) error {
	for _, offset := range offsets {
		_, err := file.WriteAt(header, offset)
		if err == nil {
			err = file.Sync()
		}
		if err != nil {
			return fmt.Errorf("bftree: write the header: %w", err)
		}
	}
	return nil
}
