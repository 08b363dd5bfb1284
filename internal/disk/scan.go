package disk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"iter"
	"math"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Page is what a slot says of itself, when nothing that refers to it is at hand.
type Page struct {
	At       mapping.Location
	Sequence Sequence
	Kind     Kind
	Contents []byte // valid for one step of a scan
	Err      error  // if it is not nil, the slot has no intact page

	slot []byte
}

// scanBatch is the number of slots that a scan reads together.
const scanBatch = 64

// Scan yields the slots from first to last.
func (f *File) Scan(first, last mapping.Slot) iter.Seq[Page] {
	return func(yield func(Page) bool) {
		b := readBatches.Get().(*ReadBatch)
		defer readBatches.Put(b)
		for next := int64(first); next <= int64(last); {
			for b.Reset(); b.Len() < scanBatch && next <= int64(last); next++ {
				b.locations = append(b.locations, mapping.Location{Slot: mapping.Slot(next)})
			}
			f.readAll(b)
			for i, at := range b.locations {
				slot := b.requests[i].Buffer
				sequence := Sequence(binary.LittleEndian.Uint64(slot[atSequence:]) & (1<<56 - 1))
				at.Generation = mapping.Generation(sequence)
				p := Page{At: at, Sequence: sequence, Kind: Kind(slot[atKind])}
				p.Contents, p.Err = f.open(at, p.Kind, slot, b.requests[i].Err)
				if b.requests[i].Err == nil {
					p.slot = slot
				}
				if !yield(p) {
					return
				}
			}
		}
	}
}

// ChainBytes returns the bytes of its chain that a page holds, with any zeros that end the chain.
func (f *File) ChainBytes(p Page) []byte {
	if p.Kind == ContinuationPage {
		return p.Contents
	}
	length := min(int64(binary.LittleEndian.Uint32(p.Contents)), int64(f.MaxChainSize()))
	return p.Contents[min(4*f.chainPages(int(length)), len(p.Contents)):]
}

// Seed returns the seed under which the page would pass its checksum, if it looks like a page. A
// CRC can be run backwards, since the top bytes of its table's entries all differ.
func (p Page) Seed() (seed uint32, ok bool) {
	if p.slot == nil || mapping.Slot(binary.LittleEndian.Uint32(p.slot[atSlot:])) != p.At.Slot {
		return 0, false
	}
	var byTop [len(crc32.Table{})]byte
	for i, entry := range castagnoli {
		byTop[entry>>24] = byte(i)
	}
	state := ^binary.LittleEndian.Uint32(p.slot)
	for at := space.SlotSize - 1; at >= atSlot; at-- {
		i := byTop[state>>24]
		state = (state^castagnoli[i])<<8 | uint32(i^p.slot[at])
	}
	return ^state, true
}

// DecodeFragment returns what can be read of a bottom node from some consecutive pages of its chain.
// If data is not the start of the node, an entry cannot be decoded without the low fence of the one
// before. DecodeFragment then looks for a mini-page, which has such a fence, and returns that
// mini-page and the entries after it.
func DecodeFragment(data []byte, isStart bool) (first minipage.Page, entries []Entry) {
	in, n, count := input{rest: data}, Node{Height: 1, Born: math.MaxInt64}, uint64(math.MaxUint64)
	var last []byte
	if isStart {
		n, count = in.nodeHeader()
		if n.Height != 1 {
			return nil, nil
		}
	} else {
		first, in.rest = findChanges(data)
	}
	if first != nil {
		last = first.Low()
	}
	for uint64(len(entries)) < count {
		e := in.entry(&n, last)
		isFirst := isStart && len(entries) == 0
		if in.failed || !isFirst && bytes.Compare(e.Low, last) <= 0 || e.Changes != nil && !areChanges(e.Changes) {
			break
		}
		entries, last = append(entries, e), e.Low
	}
	return first, entries
}

// findChanges returns the first mini-page in data, and what follows it. One starts with its size,
// which its entry has just given.
func findChanges(data []byte) (changes minipage.Page, rest []byte) {
	for at := range data {
		size, n := binary.Uvarint(data[at:])
		rest = data[at+max(n, 0):]
		if n > 0 && size <= uint64(len(rest)) && areChanges(rest[:size]) {
			return bytes.Clone(rest[:size]), rest[size:]
		}
	}
	return nil, nil
}

func areChanges(data []byte) bool {
	page, err := minipage.Parse(data)
	return err == nil && page.Dirty() == page.Len() && page.CheckOrder() == nil
}
