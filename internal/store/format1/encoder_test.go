package format1

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"testing"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// The layout of one copy of the header.
const (
	atVersion  = 8
	atFeatures = 12
	atFields   = 16
	atChecksum = copySize - 4
	copySize   = disk.SectorSize
)

func addHeaderChecksum(sector []byte) {
	binary.LittleEndian.PutUint32(sector[atChecksum:], crc32.Checksum(sector[:atChecksum], castagnoli))
}

func encodeHeader(t testing.TB, h header) []byte {
	sector := make([]byte, copySize)
	copy(sector, "Bf-Tree\n\x01")
	_, err := binary.Encode(sector[atFields:], binary.LittleEndian, h)
	must(t, err)
	addHeaderChecksum(sector)
	return sector
}

// encoder writes a checkpoint of format 1. It does not check its items.
type encoder struct {
	header           header
	file, items, low []byte
}

func (e *encoder) add(kind itemKind, fields ...any) (err error) {
	e.items = append(e.items, byte(kind))
	for _, field := range fields {
		if e.items, err = binary.Append(e.items, binary.LittleEndian, field); err != nil {
			return err
		}
	}
	if len(e.items) >= blockSize {
		e.endBlock()
	}
	return nil
}

func (e *encoder) endBlock() {
	block := append(binary.LittleEndian.AppendUint32(make([]byte, 4), uint32(len(e.items))), e.items...)
	binary.LittleEndian.PutUint32(block, blockChecksum(&e.header, int64(len(e.file)), block))
	e.file, e.items = append(e.file, block...), nil
}

func (e *encoder) Leaf(low []byte, leaf mapping.Leaf) error {
	shared := minipage.CommonPrefix(e.low, low)
	e.low = bytes.Clone(low)
	return e.add(leafItem, uint16(shared), uint16(len(low)-shared), low[shared:], leaf.Location, leaf.Records, leaf.Fill, leaf.HasLarge)
}

func (e *encoder) Extent(run space.Run) error       { return e.add(extentItem, run) }
func (e *encoder) Changes(page minipage.Page) error { return e.add(changesItem, []byte(page)) }

func writeCheckpoint(t testing.TB, items func(visitor) error) (header, []byte) {
	e := encoder{header: header{Store: 5, Checkpoint: 9}}
	must(t, items(visitor{e.Leaf, e.Extent, e.Changes}))
	e.endBlock()
	e.header.CheckpointSize = int64(len(e.file))
	return e.header, e.file
}
