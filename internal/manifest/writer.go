package manifest

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A checkpoint is a row of blocks:
//
//	| checksum 4 | length 4 | items |
//
// The checksum covers the store's id, the checkpoint's epoch xor its salt, the
// block's offset, the length and the items. Each item starts with its kind. All
// leaves come first, in key order, then the extents, then the changes in any order:
//
//	leaf     | bytes shared with the last fence 2 | length of the rest 2 | the rest
//	         | slot 4 | generation 4 | records 2 | fill 1 | has large values 1 |
//	extent   | first slot 4 | count 4 |
//	changes  | a mini-page of dirty records, which starts with its size |
type itemKind uint8

const (
	leafItem itemKind = iota + 1
	extentItem
	changesItem
)

const (
	blockHeaderSize = 8
	blockSize       = 256 << 10 // a block ends with the item that reaches this
	maxBlockSize    = blockSize + 1 + minipage.MaxSize
)

func blockChecksum(h *Header, offset int64, block []byte) uint32 {
	var identity [16]byte
	binary.LittleEndian.PutUint64(identity[:], uint64(h.Checkpoint)^h.CheckpointSalt)
	binary.LittleEndian.PutUint64(identity[8:], uint64(offset))
	return crc32.Update(crc32.Update(h.Store.Seed(), castagnoli, identity[:]), castagnoli, block[4:])
}

// Writer writes a checkpoint. Its methods are called in the order of the items.
type Writer struct {
	file    vfs.File
	header  *Header
	block   []byte
	lastLow []byte
}

// NewWriter starts the checkpoint that h names, and counts its sizes in h.
func NewWriter(file vfs.File, h *Header) *Writer {
	h.CheckpointSize, h.ChangesSize, h.Leaves = 0, 0, 0
	return &Writer{file: file, header: h, block: make([]byte, blockHeaderSize, 4<<10)}
}

// Leaf writes a leaf's low fence and location.
func (w *Writer) Leaf(low []byte, leaf mapping.Leaf) error {
	w.header.Leaves++
	shared := minipage.CommonPrefix(w.lastLow, low)
	w.lastLow = append(w.lastLow[:0], low...)
	b := binary.LittleEndian.AppendUint16(append(w.block, byte(leafItem)), uint16(shared))
	b = append(binary.LittleEndian.AppendUint16(b, uint16(len(low)-shared)), low[shared:]...)
	b = binary.LittleEndian.AppendUint32(b, uint32(leaf.Slot))
	b = binary.LittleEndian.AppendUint32(b, uint32(leaf.Generation))
	b = append(binary.LittleEndian.AppendUint16(b, leaf.Records), leaf.Fill, 0)
	if leaf.HasLarge {
		b[len(b)-1] = 1
	}
	return w.added(b)
}

// Extent writes slots that hold large values.
func (w *Writer) Extent(run space.Run) error {
	b := binary.LittleEndian.AppendUint32(append(w.block, byte(extentItem)), uint32(run.Start))
	return w.added(binary.LittleEndian.AppendUint32(b, run.Count))
}

// Changes writes the dirty records of a leaf.
func (w *Writer) Changes(page minipage.Page) error {
	w.header.ChangesSize += int64(len(page))
	return w.added(append(append(w.block, byte(changesItem)), page...))
}

func (w *Writer) added(block []byte) error {
	if w.block = block; len(block) < blockSize {
		return nil
	}
	return w.Flush()
}

// Flush writes the items that are buffered. It does not sync.
func (w *Writer) Flush() error {
	if len(w.block) == blockHeaderSize {
		return nil
	}
	offset := w.header.CheckpointSize
	binary.LittleEndian.PutUint32(w.block[4:], uint32(len(w.block)-blockHeaderSize))
	binary.LittleEndian.PutUint32(w.block, blockChecksum(w.header, offset, w.block))
	if _, err := w.file.WriteAt(w.block, offset); err != nil {
		return fmt.Errorf("bftree: write a checkpoint: %w", err)
	}
	w.header.CheckpointSize += int64(len(w.block))
	w.block = w.block[:blockHeaderSize]
	return nil
}
