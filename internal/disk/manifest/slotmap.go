package manifest

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk/pagefile"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/mapping"
)

// SlotMap is the slots that a checkpoint's nodes, leaves and values use. It has two tables: a
// bitmap of the slots in use, and a byte for each slot that counts its further uses. A table is
// stored in parts of one page each. The header names a chain that lists them:
//
//	| parts of the bitmap | parts of the counts | slot 4, generation 4 for each part |
//
// The first two are uvarints. A part that is all zeros has slot zero. The map's own slots are not
// in the bitmap. Its zero value is the empty map.
type SlotMap struct {
	tables [2]table
	list   pagefile.Chain
}

type table struct {
	data  []byte // whole parts
	parts []pagefile.Chain
}

// partSize fits one page of a chain, also in an encrypted store.
const partSize = 4032

func (t *table) part(i int) []byte { return t.data[i*partSize : (i+1)*partSize] }

// newTable returns a table of data, with zeros to the end of its last part.
func newTable(data []byte) table {
	parts := (len(data) + partSize - 1) / partSize
	return table{append(data, make([]byte, parts*partSize-len(data))...), make([]pagefile.Chain, parts)}
}

// At returns where the map starts.
func (m *SlotMap) At() mapping.Location { return m.list.At }

// Slots yields the slots of the map itself.
func (m *SlotMap) Slots(yield func(mapping.Slot) bool) {
	for _, chain := range slices.Concat(m.tables[0].parts, m.tables[1].parts, []pagefile.Chain{m.list}) {
		for _, slot := range chain.Slots {
			if !yield(slot) {
				return
			}
		}
	}
}

// InUse returns all slots of the checkpoint, with those of the map itself.
func (m *SlotMap) InUse() *space.Usage {
	words := make([]uint64, len(m.tables[0].data)/8)
	for i := range words {
		words[i] = binary.LittleEndian.Uint64(m.tables[0].data[8*i:])
	}
	usage := &space.Usage{Set: space.SetOf(words), Shares: bytes.Clone(m.tables[1].data)}
	for slot := range m.Slots {
		usage.Add(space.One(slot))
	}
	return usage
}

// ReadSlotMap reads the map that starts at a location, which may be zero, in a file of that many
// slots.
func ReadSlotMap(pages *pagefile.File, at mapping.Location, slots mapping.Slot) (*SlotMap, error) {
	m := new(SlotMap)
	if at.Slot == 0 {
		return m, nil
	}
	list, chain, err := pages.ReadChain(nil, pagefile.SlotMapIndex, at)
	if m.list = chain; err != nil {
		return nil, err
	}
	in := input{rest: list}
	counts := [...]uint64{in.number(uint64(slots)/8/partSize + 1), in.number(uint64(slots)/partSize + 1)}
	if in.failed || uint64(len(in.rest)) != 8*(counts[0]+counts[1]) {
		return nil, pages.Corrupt(at.Slot, "the slot map is malformed, or the file is cut short")
	}
	for k := range m.tables {
		t := newTable(make([]byte, counts[k]*partSize))
		for i := range t.parts {
			if err := t.readPart(pages, i, in.location()); err != nil {
				return nil, err
			}
		}
		m.tables[k] = t
	}
	return m, nil
}

// ReadSlotMapIn is ReadSlotMap of whichever map starts in a slot, which may be zero.
func ReadSlotMapIn(pages *pagefile.File, slot mapping.Slot) (*SlotMap, error) {
	if slot == 0 {
		return new(SlotMap), nil
	}
	first := pages.Inspect(slot)
	if first.Err != nil {
		return nil, first.Err
	}
	return ReadSlotMap(pages, first.At, KeepAll)
}

func (t *table) readPart(pages *pagefile.File, i int, at mapping.Location) error {
	if at.Slot == 0 {
		return nil
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	part, chain, err := pages.ReadChain((*buffer)[:0], pagefile.SlotMap, at)
	if *buffer = part; err == nil && len(part) != partSize {
		err = pages.Corrupt(at.Slot, "a part of the slot map has the wrong length")
	}
	t.parts[i] = chain
	copy(t.part(i), part)
	return err
}

// KeepAll is the end for a Next that moves no part.
const KeepAll mapping.Slot = math.MaxUint32

// Next returns the map of a usage. It writes the parts that differ from those of m or lie after
// the slot end, to slots that it reserves, and shares the others with m.
func (m *SlotMap) Next(pages *pagefile.File, usage *space.Usage, end mapping.Slot) (_ *SlotMap, err error) {
	bitmap := make([]byte, 0, 8*len(usage.Words())+partSize)
	for _, word := range usage.Words() {
		bitmap = binary.LittleEndian.AppendUint64(bitmap, word)
	}
	next := &SlotMap{tables: [...]table{newTable(bytes.TrimRight(bitmap, "\x00")), newTable(bytes.Clone(bytes.TrimRight(usage.Shares, "\x00")))}}
	list := appendNumbers(nil, uint64(len(next.tables[0].parts)), uint64(len(next.tables[1].parts)))
	for k, t := range next.tables {
		for i := range t.parts {
			switch old := &m.tables[k]; {
			case len(bytes.TrimRight(t.part(i), "\x00")) == 0:
			case i < len(old.parts) && bytes.Equal(t.part(i), old.part(i)) && old.parts[i].At.Slot <= end:
				t.parts[i] = old.parts[i]
			default:
				if t.parts[i], err = pages.WriteChain(pagefile.SlotMap, t.part(i)); err != nil {
					return nil, err
				}
			}
			list = appendLocation(list, t.parts[i].At)
		}
	}
	next.list, err = pages.WriteChain(pagefile.SlotMapIndex, list)
	return next, err
}
