// Package minipage is the one slotted layout of mini-pages and leaves. It is a
// part of package bftree's engine, and not meant for direct use.
//
//	| header | entries, sorted → |  free  | ← bodies | filter | high | low |
//
// The header is 24 bytes; its fields are the at… constants. Low and high are the
// fence keys: the page may hold the keys with low <= key < high, and an empty high
// fence is above every key. All such keys share the fences' common prefix, so it
// is stored once, in the low fence, and only their suffixes are kept.
//
// An entry is a little-endian 64-bit word:
//
//	bits  0-15  distance from the record's body to the end of the page
//	bits 16-26  length of the key's suffix
//	bits 27-28  Kind
//	bit  29     the value is tagged
//	bits 30-31  Heat, the reference count
//	bits 32-63  look-ahead: the suffix's first 4 bytes, big-endian, zero-padded
//
// A body is the rest of the suffix, the value's length in one or two bytes, and
// the value. Most searches therefore touch one body: the one they are after.
//
// A page has no lock. Methods that change it need the leaf's exclusive latch,
// except the Touch methods, which need only the shared one.
package minipage

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

const (
	// LeafSize is the size of a leaf: 4 KiB less its checksummed envelope.
	LeafSize = 4080
	// MaxSize is the size of the largest page.
	MaxSize = 1<<16 - 8
	// MaxKeySize is the length of the longest key that a user may give.
	MaxKeySize = 1024
	// MaxStoredKeySize bounds the keys and fences of a page. It leaves room for a
	// bucket's prefix.
	MaxStoredKeySize = 1290
	// MaxInline bounds the key plus the value of a record, so that any one record
	// fits in a leaf between any two fences of up to MaxKeySize bytes.
	MaxInline = 1984
)

// The offsets of the header's fields. Those before atFlags are 16 bits wide.
const (
	atSize       = 0
	atCount      = 2
	atHeap       = 4  // bytes from the lowest body to the end of the page
	atGarbage    = 6  // bytes among the bodies that no entry refers to
	atPrefix     = 8  // length of the common prefix
	atLow        = 10 // length of the low fence
	atHigh       = 12 // length of the high fence after the prefix
	atFilter     = 14 // length of the filter
	atDirty      = 16 // number of inserts and tombstones
	atTombstones = 18
	atFlags      = 20
	atScanHeat   = 21
	atFilterHeat = 22
	atStreak     = 23 // recent insertions in a row near the last key
	headerSize   = 24
)

const (
	flagWhole = 1 << iota
	flagMergePending
)

// Page is a mini-page or a leaf. Its length is its size.
type Page []byte

// Open returns the page that starts at memory[0].
func Open(memory []byte) Page {
	size := binary.LittleEndian.Uint16(memory[atSize:])
	return Page(memory[:size:size])
}

// New formats memory as an empty page for the keys from low up to high. The size of the
// page is len(memory).
func New(memory, low, high, filter []byte) Page {
	p := Page(memory)
	prefix := CommonPrefix(low, high)
	clear(p[:headerSize])
	p.set(atSize, len(p))
	p.set(atPrefix, prefix)
	p.set(atLow, len(low))
	p.set(atHigh, len(high)-prefix)
	p.set(atFilter, len(filter))
	end := len(p)
	for _, part := range [...][]byte{low, high[prefix:], filter} {
		end -= len(part)
		copy(p[end:], part)
	}
	p.set(atHeap, len(p)-end)
	return p
}

// EmptySize returns the size that New needs for these fences and no filter.
func EmptySize(low, high []byte) int {
	return headerSize + len(low) + len(high) - CommonPrefix(low, high)
}

// CommonPrefix returns the number of leading bytes that a and b share.
func CommonPrefix(a, b []byte) int {
	i, n := 0, min(len(a), len(b))
	for ; i+8 <= n; i += 8 {
		if differ := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); differ != 0 {
			return i + bits.TrailingZeros64(differ)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

func (p Page) get(at int) int    { return int(binary.LittleEndian.Uint16(p[at:])) }
func (p Page) set(at, value int) { binary.LittleEndian.PutUint16(p[at:], uint16(value)) }
func (p Page) add(at, delta int) { p.set(at, p.get(at)+delta) }

// Len returns the number of records.
func (p Page) Len() int { return p.get(atCount) }

// Dirty returns the number of inserts and tombstones.
func (p Page) Dirty() int { return p.get(atDirty) }

// Tombstones returns the number of tombstones.
func (p Page) Tombstones() int { return p.get(atTombstones) }

// Free returns the bytes that Set can use.
func (p Page) Free() int { return len(p) - headerSize - p.Len()*entrySize - p.get(atHeap) }

// Used returns the size of the smallest page that could hold the contents.
func (p Page) Used() int { return len(p) - p.Free() - p.get(atGarbage) }

// Payload returns the bytes that the records take.
func (p Page) Payload() int { return p.Used() - headerSize - p.fenceBytes() - p.get(atFilter) }

// Tally returns the number and the bytes of the records of one kind.
func (p Page) Tally(kind Kind) (records, size int) {
	for i := range p.Len() {
		if e := p.Entry(i); e.Kind() == kind {
			records++
			size += entrySize + len(p.body(e))
		}
	}
	return records, size
}

// Low returns the low fence.
func (p Page) Low() []byte { return p[len(p)-p.get(atLow):] }

// Prefix returns the bytes with which every key of the page starts.
func (p Page) Prefix() []byte { return p.Low()[:p.get(atPrefix)] }

func (p Page) fenceBytes() int { return p.get(atLow) + p.get(atHigh) }

func (p Page) highSuffix() []byte { return p[len(p)-p.fenceBytes() : len(p)-p.get(atLow)] }

// AppendHigh appends the high fence to dst.
func (p Page) AppendHigh(dst []byte) []byte {
	return append(append(dst, p.Prefix()...), p.highSuffix()...)
}

// HasFences reports whether low and high are the page's fences.
func (p Page) HasFences(low, high []byte) bool {
	prefix := CommonPrefix(low, high)
	return prefix == p.get(atPrefix) && bytes.Equal(p.Low(), low) && bytes.Equal(p.highSuffix(), high[prefix:])
}

// Filter returns the filter of the leaf's keys that is stored in the page. It may be
// empty.
func (p Page) Filter() []byte {
	end := len(p) - p.fenceBytes()
	return p[end-p.get(atFilter) : end]
}

// Whole reports whether the mini-page has every record of its leaf.
func (p Page) Whole() bool { return p[atFlags]&flagWhole != 0 }

// MarkWhole records that the mini-page has every record of its leaf.
func (p Page) MarkWhole() { p[atFlags] |= flagWhole }

// MarkPartial undoes MarkWhole.
func (p Page) MarkPartial() { p[atFlags] &^= flagWhole }

// Due reports whether a merge is pending: MarkDue was called since the page was last
// copied.
func (p Page) Due() bool { return p[atFlags]&flagMergePending != 0 }

// MarkDue records that the mini-page is waiting to be merged.
func (p Page) MarkDue() { p[atFlags] |= flagMergePending }

// ascendingStreak is how many insertions in a row must land near the last key
// before they are unlikely to be chance.
const ascendingStreak = 8

// Ascending reports whether keys have lately arrived in about ascending order.
func (p Page) Ascending() bool { return p.Streak().Ascending() }

// Streak counts the latest insertions in a row that landed near a page's last key.
type Streak uint8

// Ascending reports whether the streak is too long to be chance.
func (s Streak) Ascending() bool { return s >= ascendingStreak }

// Streak returns the page's streak.
func (p Page) Streak() Streak { return Streak(p[atStreak]) }

// SetStreak lets the page continue the streak of another.
func (p Page) SetStreak(s Streak) { p[atStreak] = byte(s) }
