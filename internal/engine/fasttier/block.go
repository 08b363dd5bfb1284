package fasttier

import (
	"hash/crc32"
	"iter"
	"slices"

	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
)

// blockID numbers the blocks of the file, from 1.
type blockID uint32

func (b blockID) offset() int64 { return int64(b-1) * blockSize }

// A block is a page of entries. A nil one has none.
//
//	| checksum 4 | bytes of entries 2 | entries | zeros |
type block []byte

const (
	blockSize = vfs.PageSize
	atLength  = 4
	atEntries = 6
	// blockRoom leaves the end of a block to the trailer of an encrypted store.
	blockRoom = blockSize - atEntries - seal.Overhead
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (b block) checksum(nonce uint32) uint32 { return crc32.Update(nonce, castagnoli, b[atLength:]) }

func (b block) addChecksum(nonce uint32) { le.PutUint32(b, b.checksum(nonce)) }

func (b block) intact(nonce uint32) bool { return le.Uint32(b) == b.checksum(nonce) && b.free() >= 0 }

func (b block) end() int { return atEntries + int(le.Uint16(b[atLength:])) }

func (b block) setEnd(end int) { le.PutUint16(b[atLength:], uint16(end-atEntries)) }

func (b block) free() int { return atEntries + blockRoom - b.end() }

// entries yields each entry with its offset.
func (b block) entries() iter.Seq2[int, packed] {
	return func(yield func(int, packed) bool) {
		for at := atEntries; b != nil && at+headerSize <= b.end(); {
			size := int(le.Uint16(b[at:]))
			if size < headerSize || at+size > b.end() || !yield(at, packed(b[at:at+size])) {
				return
			}
			at += size
		}
	}
}

func (b block) find(id mapping.PageID) packed {
	for _, p := range b.entries() {
		if p.id() == id {
			return p
		}
	}
	return nil
}

func (b block) add(p packed) { b.setEnd(b.end() + copy(b[b.end():], p)) }

func (b block) remove(id mapping.PageID) {
	for at, p := range b.entries() {
		if p.id() == id {
			b.setEnd(len(slices.Delete(b[:b.end()], at, at+len(p))))
			return
		}
	}
}

// blocks is aligned memory for a number of blocks.
type blocks []byte

func (m blocks) at(i int) block { return block(m[i*blockSize : (i+1)*blockSize]) }

func (m blocks) len() int { return len(m) / blockSize }

// Batch is a set of blocks that are read together. Its zero value is empty.
type Batch struct {
	ids      []blockID
	requests []vfs.Request // one for each id, once read
	memory   blocks
}

// Reset empties the batch.
func (b *Batch) Reset() { b.ids, b.requests = b.ids[:0], b.requests[:0] }

// Len returns the number of blocks.
func (b *Batch) Len() int { return len(b.ids) }

func (b *Batch) add(id blockID) {
	if !slices.Contains(b.ids, id) {
		b.ids = append(b.ids, id)
	}
}

// request returns the completed read of block id, or nil if b is nil or lacks the block.
func (b *Batch) request(id blockID) *vfs.Request {
	if b != nil {
		if i := slices.Index(b.ids, id); i >= 0 {
			return &b.requests[i]
		}
	}
	return nil
}

// discard removes the blocks of s from the batch, because s is about to be rewritten.
func (b *Batch) discard(s segment) {
	for i, id := range b.ids {
		if s.contains(id) {
			b.ids[i] = 0
		}
	}
}
