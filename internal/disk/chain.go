package disk

import (
	"encoding/binary"
	"fmt"
	"sync"
	"syscall"

	"github.com/gobftree/go-bftree/mapping"
)

// A chain stores bytes in pages that may lie anywhere, so it never needs a run of free slots.
// Its pages have consecutive sequence numbers. Their contents, joined, are:
//
//	| length 4 | the slot of each page after the first, 4 each | bytes | zeros |

// MaxChainSize returns the length of the longest chain, whose slots just fit in its first page.
func (f *File) MaxChainSize() int { return f.ContentSize() / 4 * (f.ContentSize() - 4) }

func (f *File) chainPages(length int) int {
	return max((length+f.ContentSize()-5)/(f.ContentSize()-4), 1)
}

var (
	writeBatches = sync.Pool{New: func() any { return new(WriteBatch) }}
	readBatches  = sync.Pool{New: func() any { return new(ReadBatch) }}
)

// Chain is where a chain is.
type Chain struct {
	At    mapping.Location // of its first page
	Slots []mapping.Slot
}

// WriteChain writes up to MaxChainSize bytes to slots that it reserves.
func (f *File) WriteChain(kind Kind, data []byte) (Chain, error) {
	b := writeBatches.Get().(*WriteBatch)
	defer writeBatches.Put(b)
	b.Reset(f)
	if len(data) > f.MaxChainSize() {
		return Chain{}, fmt.Errorf("bftree: the store has outgrown its slot map: %w", syscall.ENOSPC)
	}
	pages, length := f.chainPages(len(data)), len(data)
	data = data[copy(b.addPage()[4*pages:], data):]
	for b.count < pages {
		data = data[copy(b.addPage(), data):]
	}
	if err := f.reserve(b); err != nil {
		return Chain{}, err
	}
	slots, first := make([]mapping.Slot, pages), b.Page(0)
	for i, at := range b.Locations {
		slots[i] = at.Slot
		binary.LittleEndian.PutUint32(first[4*i:], uint32(at.Slot))
	}
	binary.LittleEndian.PutUint32(first, uint32(length))
	f.ChainWrites.Add(uint64(pages))
	if err := f.write(b, kind, ContinuationPage); err != nil {
		return Chain{}, err
	}
	return Chain{b.Locations[0], slots}, nil
}

// ReadChain appends to dst the bytes of the chain that starts at a location.
func (f *File) ReadChain(dst []byte, kind Kind, at mapping.Location) ([]byte, Chain, error) {
	if at.Slot == 0 {
		return dst, Chain{}, f.Corrupt(0, "a reference names no slot")
	}
	b := readBatches.Get().(*ReadBatch)
	defer readBatches.Put(b)
	b.Reset()
	b.Add(at)
	f.ChainReads.Add(1)
	f.readAll(b)
	first, err := f.open(at, kind, b.requests[0].Buffer, b.requests[0].Err)
	if err != nil {
		return dst, Chain{}, err
	}
	length := binary.LittleEndian.Uint32(first)
	if int64(length) > int64(f.MaxChainSize()) {
		return dst, Chain{}, f.Corrupt(at.Slot, "the page gives an impossible length")
	}
	end, chain := len(dst)+int(length), Chain{at, make([]mapping.Slot, f.chainPages(int(length)))}
	chain.Slots[0] = at.Slot
	b.Reset()
	for i := 1; i < len(chain.Slots); i++ {
		chain.Slots[i] = mapping.Slot(binary.LittleEndian.Uint32(first[4*i:]))
		if chain.Slots[i] == 0 {
			return dst, Chain{}, f.Corrupt(at.Slot, "the page names no slot")
		}
		b.locations = append(b.locations, mapping.Location{Slot: chain.Slots[i], Generation: at.Generation + mapping.Generation(i)})
	}
	data := append(dst, first[4*len(chain.Slots):]...)
	f.ChainReads.Add(uint64(b.Len()))
	f.readAll(b)
	for i, at := range b.locations {
		contents, err := f.open(at, ContinuationPage, b.requests[i].Buffer, b.requests[i].Err)
		if err != nil {
			return dst, Chain{}, err
		}
		data = append(data, contents...)
	}
	return data[:end], chain, nil
}
