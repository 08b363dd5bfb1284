package format1

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/wal"
)

// The header file has two copies of one sector, a page apart, in the envelope that
// disk.OpenSector verifies. Each field of header takes 8 bytes.
const copyStride = vfs.PageSize

// header says where recovery starts.
type header struct {
	Store    disk.StoreID
	Sequence uint64 // tells the newer copy
	// Checkpoint is the epoch of the checkpoint, and names its file. Zero stands for an empty
	// tree, and has no file.
	Checkpoint mapping.Epoch
	// CheckpointSize is the size of that file, and ChangesSize of its mini-pages.
	CheckpointSize, ChangesSize int64
	// FirstLog is the first log to replay. It is zero while a store is being made.
	FirstLog wal.Number
	// CheckpointSalt tells the checkpoint's file from others of the same epoch.
	CheckpointSalt uint64
}

var errRetired = errors.New("the store has been migrated")

// headerFile is the file of the two copies. It is also the store's lock.
type headerFile struct {
	vfs.File
	path   string
	chosen int64 // the copy that read went by
}

// read returns the newer of the intact copies. If one is of version 2, it gives errRetired.
// If none is intact, its error matches disk.ErrNoHeader.
func (f *headerFile) read() (newest header, err error) {
	found := false
	for i := range int64(2) {
		var sector [disk.SectorSize]byte
		if _, err := f.ReadAt(sector[:], i*copyStride); errors.Is(err, io.EOF) {
			continue
		} else if err != nil {
			return header{}, fmt.Errorf("bftree: read the header: %w", err)
		}
		version, fields, err := disk.OpenSector(sector[:])
		switch h, ok := decodeHeader(fields); {
		case errors.Is(err, fault.ErrVersion):
			return header{}, fmt.Errorf("%w, in %s", err, f.path)
		case version == disk.Version:
			f.chosen = i
			return header{}, errRetired
		case version == 1 && ok && (!found || h.Sequence > newest.Sequence):
			newest, found, f.chosen = h, true, i
		}
	}
	if !found {
		return header{}, fmt.Errorf("%w: %w", fault.Corrupt(f.path, 0, "both copies are damaged"), disk.ErrNoHeader)
	}
	return newest, nil
}

func decodeHeader(fields []byte) (h header, ok bool) {
	_, err := binary.Decode(fields, binary.LittleEndian, &h)
	return h, err == nil && h.ChangesSize >= 0 && h.ChangesSize <= h.CheckpointSize && h.Checkpoint < 1<<46
}

// retire makes both copies say version 2, which the first release refuses with ErrVersion. The
// first copy that does so is the moment of a migration. The other stays intact meanwhile.
func (f *headerFile) retire() error {
	sector := disk.Header{}.Encode(nil)[:disk.SectorSize]
	return disk.WriteCopies(f.File, sector, (1-f.chosen)*copyStride, f.chosen*copyStride)
}
