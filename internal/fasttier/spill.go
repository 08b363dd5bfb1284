package fasttier

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"

	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A spill is what the tier has of one leaf.
type spill struct {
	id    mapping.PageID
	at    mapping.Location // the version of the leaf that the values are from
	stamp tick             // when the scores were right
	scans score
	whole bool   // the leaf floats: items are its records, all of them
	items []item // by key
	keys  arena
}

// An item is a key with its score and, unless it is a ghost, its value.
type item struct {
	key, value   []byte
	score        score
	large, ghost bool
}

func (it *item) record() minipage.Record {
	return minipage.Record{Key: it.key, Value: it.value, Large: it.large}
}

func (it *item) dropValue() { it.value, it.large, it.ghost = nil, false, true }

// arena hands out memory that is all given back at once.
type arena []byte

func (a *arena) join(head, tail []byte) []byte {
	start := len(*a)
	*a = append(append(*a, head...), tail...) // What was handed out keeps any old memory.
	return slices.Clip((*a)[start:])
}

func (s *spill) reset(id mapping.PageID) { *s = spill{id: id, items: s.items[:0], keys: s.keys[:0]} }

func (s *spill) search(key []byte) (place int, found bool) {
	// slices.BinarySearchFunc would move the key of every Get to the heap.
	return sort.Find(len(s.items), func(i int) int { return bytes.Compare(key, s.items[i].key) })
}

// item returns the item for key, which is a new ghost if there was none.
func (s *spill) item(key []byte) *item {
	place, found := s.search(key)
	if !found {
		s.items = slices.Insert(s.items, place, item{key: key, ghost: true})
	}
	return &s.items[place]
}

// moveTo makes s the spill of another version of its leaf, with the scores alone.
func (s *spill) moveTo(at mapping.Location) {
	if s.at == at {
		return
	}
	s.at, s.whole = at, false
	for i := range s.items {
		s.items[i].dropValue()
	}
}

// packed is a spill as it lies in a block. It is no larger than a leaf that has
// the same records, so that a full leaf can float.
//
//	| size 2 | page id 4 | slot 4 | generation 4 | stamp 4 | scans 2 | prefix length 2 | prefix | items |
//
// An item is:
//
//	| score 2 | suffix length, varint | value length + 1, or 0 for a ghost, varint | suffix | value |
//
// The top bit of scans marks a whole leaf, and that of a score a large value.
type packed []byte

const (
	atID         = 2
	atSlot       = 6
	atGeneration = 10
	atStamp      = 14
	atScans      = 18
	atPrefix     = 20
	headerSize   = 22

	scoreFlag = 1 << 15
	scoreUnit = 256 // steps in a score of one
)

var le = binary.LittleEndian

func (p packed) id() mapping.PageID { return mapping.PageID(le.Uint32(p[atID:])) }

// cost returns the share of a block that p takes among spills of its size.
func (p packed) cost() int32 {
	if len(p) == 0 {
		return 0
	}
	return int32(blockSize / (blockRoom / len(p)))
}

func appendScore(p packed, s score, flag bool) packed {
	bits := uint16(min(max(s, 0)*scoreUnit+0.5, scoreFlag-1))
	if flag {
		bits |= scoreFlag
	}
	return le.AppendUint16(p, bits)
}

func parseScore(data []byte) (s score, flag bool) {
	bits := le.Uint16(data)
	return score(bits&^scoreFlag) / scoreUnit, bits&scoreFlag != 0
}

// encode packs s into memory. The result is empty if s has nothing worth keeping,
// and may be too large for a block.
func (s *spill) encode(memory packed) packed {
	p := memory[:0]
	var prefix []byte
	if len(s.items) > 0 {
		first, last := s.items[0].key, s.items[len(s.items)-1].key
		prefix = first[:minipage.CommonPrefix(first, last)]
	} else if s.scans == 0 {
		return p
	}
	p = le.AppendUint16(p, 0)
	for _, field := range [...]uint32{uint32(s.id), uint32(s.at.Slot), uint32(s.at.Generation), uint32(s.stamp)} {
		p = le.AppendUint32(p, field)
	}
	p = appendScore(p, s.scans, s.whole)
	p = append(le.AppendUint16(p, uint16(len(prefix))), prefix...)
	for i := range s.items {
		it := &s.items[i]
		suffix, valueCode := it.key[len(prefix):], len(it.value)+1
		if it.ghost {
			valueCode = 0
		}
		p = appendScore(p, it.score, it.large)
		p = binary.AppendUvarint(binary.AppendUvarint(p, uint64(len(suffix))), uint64(valueCode))
		p = append(append(p, suffix...), it.value...)
	}
	le.PutUint16(p, uint16(len(p)))
	return p
}

// decode makes s of p, and reports whether p is well formed. Values stay in p.
func (s *spill) decode(p packed) bool {
	if len(p) < headerSize {
		return false
	}
	s.reset(p.id())
	s.at = mapping.Location{Slot: mapping.Slot(le.Uint32(p[atSlot:])), Generation: mapping.Generation(le.Uint32(p[atGeneration:]))}
	s.stamp = tick(le.Uint32(p[atStamp:]))
	s.scans, s.whole = parseScore(p[atScans:])
	in := input{rest: p[headerSize:]}
	prefix := in.take(uint64(le.Uint16(p[atPrefix:])))
	for len(in.rest) > 2 {
		var it item
		it.score, it.large = parseScore(in.take(2))
		suffixLen, valueCode := in.varint(), in.varint()
		it.key = s.keys.join(prefix, in.take(suffixLen))
		it.value, it.ghost = in.take(max(valueCode, 1)-1), valueCode == 0
		s.items = append(s.items, it)
	}
	return !in.overrun && len(in.rest) == 0
}

// input is bytes that are being parsed.
type input struct {
	rest    []byte
	overrun bool
}

func (in *input) take(size uint64) (taken []byte) {
	if size > uint64(len(in.rest)) {
		*in = input{overrun: true}
		return nil
	}
	taken, in.rest = in.rest[:size], in.rest[size:]
	return taken
}

func (in *input) varint() uint64 {
	value, size := binary.Uvarint(in.rest)
	if size <= 0 {
		*in = input{overrun: true}
		return 0
	}
	in.rest = in.rest[size:]
	return value
}
