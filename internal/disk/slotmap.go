package disk

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/sched"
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
	list   part
}

// A part is a chain of a slot map, and the epoch of the checkpoint that wrote it.
type part struct {
	Chain
	born mapping.Epoch
}

type table struct {
	data  []byte // whole parts
	parts []part
}

// partSize fits one page of a chain, also in an encrypted store.
const partSize = 4032

func (t *table) part(i int) []byte { return t.data[i*partSize : (i+1)*partSize] }

// newTable returns a table of data, with zeros to the end of its last part.
func newTable(data []byte) table {
	parts := (len(data) + partSize - 1) / partSize
	return table{append(data, make([]byte, parts*partSize-len(data))...), make([]part, parts)}
}

// At returns where the map starts.
func (m *SlotMap) At() mapping.Location { return m.list.At }

// Slots returns the slots of the map itself, each with the epoch from which it is live.
func (m *SlotMap) Slots() map[mapping.Slot]mapping.Epoch {
	own := make(map[mapping.Slot]mapping.Epoch)
	for _, p := range slices.Concat(m.tables[0].parts, m.tables[1].parts, []part{m.list}) {
		for _, slot := range p.Slots {
			own[slot] = p.born
		}
	}
	return own
}

// InUse returns all slots of the checkpoint, with those of the map itself.
func (m *SlotMap) InUse() *space.Usage {
	words := make([]uint64, len(m.tables[0].data)/8)
	for i := range words {
		words[i] = binary.LittleEndian.Uint64(m.tables[0].data[8*i:])
	}
	usage := &space.Usage{Set: space.SetOf(words), Shares: bytes.Clone(m.tables[1].data)}
	for slot := range m.Slots() {
		usage.Add(space.One(slot))
	}
	return usage
}

// ReadSlotMap reads the map that starts at a location, which may be zero, in a file of that many
// slots.
func (f *File) ReadSlotMap(at mapping.Location, slots mapping.Slot) (*SlotMap, error) {
	m := new(SlotMap)
	if at.Slot == 0 {
		return m, nil
	}
	list, chain, err := f.ReadChain(nil, SlotMapIndexPage, at)
	if err != nil {
		return nil, err
	}
	m.list.Chain = chain
	in := input{rest: list}
	counts := [...]uint64{in.number(uint64(slots)/8/partSize + 1), in.number(uint64(slots)/partSize + 1)}
	if in.failed || uint64(len(in.rest)) != 8*(counts[0]+counts[1]) {
		return nil, f.Corrupt(at.Slot, "the slot map is malformed, or the file is cut short")
	}
	for k := range m.tables {
		t := newTable(make([]byte, counts[k]*partSize))
		for i := range t.parts {
			if err := t.readPart(f, i, in.location()); err != nil {
				return nil, err
			}
		}
		m.tables[k] = t
	}
	return m, nil
}

// ReadSlotMapIn is ReadSlotMap of whichever map starts in a slot, which may be zero.
func (f *File) ReadSlotMapIn(slot mapping.Slot) (*SlotMap, error) {
	if slot == 0 {
		return new(SlotMap), nil
	}
	var first Page
	for page := range f.Scan(slot, slot) {
		first = page
	}
	if first.Err != nil {
		return nil, first.Err
	}
	return f.ReadSlotMap(first.At, KeepAll)
}

func (t *table) readPart(f *File, i int, at mapping.Location) error {
	if at.Slot == 0 {
		return nil
	}
	data, chain, err := f.ReadChain(nil, SlotMapPage, at)
	if err == nil && len(data) != partSize {
		return f.Corrupt(at.Slot, "a part of the slot map has the wrong length")
	}
	t.parts[i].Chain = chain
	copy(t.part(i), data)
	return err
}

// Len returns the number of the map's own slots.
func (m *SlotMap) Len() int64 { return int64(len(m.Slots())) }

// CanMoveBefore reports whether the map has a page after end, and there are free slots for all of
// its pages. The file ends at fileEnd, and would end at end if it had no free slot.
func (m *SlotMap) CanMoveBefore(end, fileEnd mapping.Slot) bool {
	for slot := range m.Slots() {
		if slot > end {
			return int64(fileEnd)-int64(end) >= m.Len()
		}
	}
	return false
}

// KeepAll is past every slot. An Update with that end moves no part.
const KeepAll mapping.Slot = math.MaxUint32

// Update makes m the map of the checkpoint of an epoch. The argument live has the slots that were live
// at the end of that epoch, and Update removes the old map's own slots from it. Update writes only the
// parts that have changed, or that lie after the slot end.
func (m *SlotMap) Update(f *File, live *space.Usage, epoch mapping.Epoch, end mapping.Slot) error {
	before := m.Slots()
	for slot := range before {
		live.Remove(space.One(slot))
	}
	next, err := m.writeNext(f, live, epoch, end)
	if err != nil {
		return err
	}
	for slot := range sched.Entries(next.Slots()) {
		if _, shared := before[slot]; shared {
			delete(before, slot)
		} else {
			f.Slots.Commit(space.One(slot), epoch)
		}
	}
	for slot, born := range sched.Entries(before) {
		f.Slots.Release(space.One(slot), born, epoch)
	}
	*m = *next
	return nil
}

// writeNext writes the map of usage, which shares with m the parts that need no write.
func (m *SlotMap) writeNext(f *File, usage *space.Usage, epoch mapping.Epoch, end mapping.Slot) (_ *SlotMap, err error) {
	bitmap := make([]byte, 0, 8*len(usage.Words())+partSize)
	for _, word := range usage.Words() {
		bitmap = binary.LittleEndian.AppendUint64(bitmap, word)
	}
	next := &SlotMap{list: part{born: epoch}}
	next.tables = [...]table{newTable(trimZeros(bitmap)), newTable(bytes.Clone(trimZeros(usage.Shares)))}
	list := appendNumbers(nil, uint64(len(next.tables[0].parts)), uint64(len(next.tables[1].parts)))
	for k, t := range next.tables {
		for i := range t.parts {
			switch old := &m.tables[k]; {
			case len(trimZeros(t.part(i))) == 0:
			case i < len(old.parts) && bytes.Equal(t.part(i), old.part(i)) && old.parts[i].At.Slot <= end:
				t.parts[i] = old.parts[i]
			default:
				chain, err := f.WriteChain(SlotMapPage, t.part(i))
				if err != nil {
					return nil, err
				}
				t.parts[i] = part{chain, epoch}
			}
			list = appendLocation(list, t.parts[i].At)
		}
	}
	next.list.Chain, err = f.WriteChain(SlotMapIndexPage, list)
	return next, err
}

func trimZeros(data []byte) []byte { return bytes.TrimRight(data, "\x00") }
