package fasttier

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"

	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// An entry is what the tier holds of one leaf.
type entry struct {
	id    mapping.PageID
	at    mapping.Location // the version of the leaf that the values are from
	stamp tick             // the time to which the scores are decayed
	scans score
	whole bool   // items are all the records of the leaf
	items []item // by key
	keys  arena
}

// An item is a key with its score and value. A ghost is an item without a value: it
// keeps the score of a key that is not hot enough to be cached.
type item struct {
	key, value   []byte
	score        score
	large, ghost bool
}

func (it *item) record() minipage.Record {
	return minipage.Record{Key: it.key, Value: it.value, Large: it.large}
}

func (it *item) dropValue() { it.value, it.large, it.ghost = nil, false, true }

// arena is a bump allocator, whose memory is all released at once.
type arena []byte

func (a *arena) join(head, tail []byte) []byte {
	start := len(*a)
	*a = append(append(*a, head...), tail...) // If the arena moves, earlier slices stay valid.
	return slices.Clip((*a)[start:])
}

func (e *entry) reset(id mapping.PageID) { *e = entry{id: id, items: e.items[:0], keys: e.keys[:0]} }

func (e *entry) search(key []byte) (i int, found bool) {
	// slices.BinarySearchFunc would move the key of every Get to the heap.
	return sort.Find(len(e.items), func(i int) int { return bytes.Compare(key, e.items[i].key) })
}

// item returns the item for key, which is a new ghost if there was none.
func (e *entry) item(key []byte) *item {
	i, found := e.search(key)
	if !found {
		e.items = slices.Insert(e.items, i, item{key: key, ghost: true})
	}
	return &e.items[i]
}

// moveTo points e at the version of its leaf at the given location. If that is another
// version, e loses its values and keeps its scores.
func (e *entry) moveTo(at mapping.Location) {
	if e.at == at {
		return
	}
	e.at, e.whole = at, false
	for i := range e.items {
		e.items[i].dropValue()
	}
}

// promoteLeaf replaces the items of e with records, which are the whole leaf. Keys that
// e already had keep their scores, which overwrite those in records.
func (e *entry) promoteLeaf(records []item) {
	for i := range records {
		records[i].score = 0
		if old, found := e.search(records[i].key); found {
			records[i].score = e.items[old].score
		}
	}
	e.whole, e.items = true, append(e.items[:0], records...)
}

// packed is an entry as it lies in a block. It is no larger than a leaf that has
// the same records, so that a leaf with seal.Overhead bytes to spare can be promoted whole.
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

// cost returns the bytes that p accounts for: a block, divided by the number of entries
// of the size of p that fit in one.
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

// encode packs e into memory. The result is empty if e has nothing worth keeping, and
// may be too large for a block.
func (e *entry) encode(memory packed) packed {
	p := memory[:0]
	var prefix []byte
	if len(e.items) > 0 {
		first, last := e.items[0].key, e.items[len(e.items)-1].key
		prefix = first[:minipage.CommonPrefix(first, last)]
	} else if e.scans == 0 {
		return p
	}
	p = le.AppendUint16(p, 0)
	for _, field := range [...]uint32{uint32(e.id), uint32(e.at.Slot), uint32(e.at.Generation), uint32(e.stamp)} {
		p = le.AppendUint32(p, field)
	}
	p = appendScore(p, e.scans, e.whole)
	p = append(le.AppendUint16(p, uint16(len(prefix))), prefix...)
	for i := range e.items {
		it := &e.items[i]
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

// decode unpacks p into e, and reports whether p is well formed. The values of e alias
// p.
func (e *entry) decode(p packed) bool {
	if len(p) < headerSize {
		return false
	}
	e.reset(p.id())
	e.at = mapping.Location{Slot: mapping.Slot(le.Uint32(p[atSlot:])), Generation: mapping.Generation(le.Uint32(p[atGeneration:]))}
	e.stamp = tick(le.Uint32(p[atStamp:]))
	e.scans, e.whole = parseScore(p[atScans:])
	in := input{rest: p[headerSize:]}
	prefix := in.take(uint64(le.Uint16(p[atPrefix:])))
	for len(in.rest) > 2 {
		var it item
		it.score, it.large = parseScore(in.take(2))
		suffixLen, valueCode := in.varint(), in.varint()
		it.key = e.keys.join(prefix, in.take(suffixLen))
		it.value, it.ghost = in.take(max(valueCode, 1)-1), valueCode == 0
		e.items = append(e.items, it)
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
