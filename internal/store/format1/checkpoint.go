package format1

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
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

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func blockChecksum(h *header, offset int64, block []byte) uint32 {
	var identity [16]byte
	binary.LittleEndian.PutUint64(identity[:], uint64(h.Checkpoint)^h.CheckpointSalt)
	binary.LittleEndian.PutUint64(identity[8:], uint64(offset))
	return crc32.Update(crc32.Update(h.Store.Seed(), castagnoli, identity[:]), castagnoli, block[4:])
}

// visitor takes the items of a checkpoint. Their memory is valid during the call.
type visitor struct {
	leaf    func(low []byte, leaf mapping.Leaf) error
	extent  func(run space.Run) error
	changes func(page minipage.Page) error
}

// discard is the visitor that ignores every item.
var discard = visitor{
	leaf:    func([]byte, mapping.Leaf) error { return nil },
	extent:  func(space.Run) error { return nil },
	changes: func(minipage.Page) error { return nil },
}

// errMalformed stands for an item that no release wrote. When a visitor returns it,
// readCheckpoint reports damage at that item.
var errMalformed = errors.New("the checkpoint has a malformed item")

// readCheckpoint passes the items of the checkpoint that h names to v. Each block
// is verified before any of its items is passed on.
func readCheckpoint(file io.ReaderAt, path string, h *header, v visitor) error {
	d := decoder{visitor: v}
	var block []byte
	for offset := int64(0); offset < h.CheckpointSize; offset += int64(len(block)) {
		var err error
		block, err = readBlock(file, offset, block)
		if errors.Is(err, io.EOF) {
			return fault.Corrupt(path, offset, "the checkpoint is cut short")
		} else if err != nil {
			return fmt.Errorf("bftree: read the checkpoint: %w", err)
		}
		if binary.LittleEndian.Uint32(block) != blockChecksum(h, offset, block) {
			return fault.Corrupt(path, offset, "the block fails its checksum")
		}
		for items := block[blockHeaderSize:]; len(items) > 0; {
			size, err := d.item(items)
			if errors.Is(err, errMalformed) {
				return fault.Corrupt(path, offset+int64(len(block)-len(items)), err.Error())
			} else if err != nil {
				return err
			}
			items = items[size:]
		}
	}
	return nil
}

// readBlock reads the block at offset into memory. A damaged length is bounded
// here, and caught by the checksum.
func readBlock(file io.ReaderAt, offset int64, memory []byte) ([]byte, error) {
	block := slices.Grow(memory[:0], blockHeaderSize)[:blockHeaderSize]
	if _, err := file.ReadAt(block, offset); err != nil {
		return nil, err
	}
	length := int(min(binary.LittleEndian.Uint32(block[4:]), maxBlockSize))
	block = slices.Grow(block, length)[:blockHeaderSize+length]
	_, err := file.ReadAt(block[blockHeaderSize:], offset+blockHeaderSize)
	return block, err
}

type decoder struct {
	visitor visitor
	last    itemKind
	low     []byte
}

// item decodes the first of items, and returns its size.
func (d *decoder) item(items []byte) (size int, err error) {
	kind, body := itemKind(items[0]), items[1:]
	switch {
	case kind < d.last, kind != leafItem && d.last == 0:
		err = errMalformed
	case kind == leafItem:
		size, err = d.leaf(body)
	case kind == extentItem && len(body) >= 8:
		size, err = 8, d.extent(body)
	case kind == changesItem && len(body) >= 2:
		size = int(binary.LittleEndian.Uint16(body))
		err = d.changes(body[:min(size, len(body))])
	default:
		err = errMalformed
	}
	d.last = kind
	return 1 + size, err
}

func (d *decoder) leaf(body []byte) (size int, err error) {
	const lengthsSize, leafSize = 4, 12
	if len(body) < lengthsSize {
		return 0, errMalformed
	}
	shared, rest := int(binary.LittleEndian.Uint16(body)), int(binary.LittleEndian.Uint16(body[2:]))
	size = lengthsSize + rest + leafSize
	if size > len(body) || shared > len(d.low) || shared+rest > minipage.MaxKeySize {
		return 0, errMalformed
	}
	suffix, b := body[lengthsSize:][:rest], body[lengthsSize+rest:]
	if first := d.last == 0; first && rest > 0 || !first && bytes.Compare(suffix, d.low[shared:]) <= 0 {
		return 0, errMalformed
	}
	d.low = append(d.low[:shared], suffix...)
	return size, d.visitor.leaf(d.low, mapping.Leaf{
		Location: mapping.Location{
			Slot:       mapping.Slot(binary.LittleEndian.Uint32(b)),
			Generation: mapping.Generation(binary.LittleEndian.Uint32(b[4:])),
		},
		Records:  binary.LittleEndian.Uint16(b[8:]),
		Fill:     b[10],
		HasLarge: b[11] != 0,
	})
}

func (d *decoder) extent(body []byte) error {
	run := space.Run{Start: mapping.Slot(binary.LittleEndian.Uint32(body)), Count: binary.LittleEndian.Uint32(body[4:])}
	if run.Start == 0 || run.Count == 0 || run.Start+mapping.Slot(run.Count) < run.Start {
		return errMalformed
	}
	return d.visitor.extent(run)
}

func (d *decoder) changes(body []byte) error {
	page, err := minipage.Parse(body)
	if err != nil || page.Dirty() != page.Len() {
		return errMalformed
	}
	return d.visitor.changes(page)
}
