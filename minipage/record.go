package minipage

import "encoding/binary"

// Kind says whether a record's key exists, and whether the leaf on disk already reflects
// that.
type Kind uint8

// The four kinds of record. A leaf holds only the first.
const (
	Cache     Kind = iota // a copy of the leaf's record
	Insert                // a value that the leaf lacks
	Phantom               // the leaf is known not to have the key
	Tombstone             // a deletion that the leaf lacks
)

// Dirty reports whether the record must reach the leaf before it is dropped.
func (k Kind) Dirty() bool { return k&Insert != 0 }

// Absent reports whether the record says that its key does not exist.
func (k Kind) Absent() bool { return k&Phantom != 0 }

// Record is a record with its whole key.
type Record struct {
	Key, Value []byte
	Kind       Kind
	Large      bool // Value is tagged, whatever its size: see Entry.Tagged
	Heat       Heat
}

// Size returns the bytes that r takes in a page whose common prefix is prefix bytes
// long.
func (r *Record) Size(prefix int) int {
	return entrySize + bodySize(len(r.Key)-prefix, len(r.Value))
}

const (
	entrySize     = 8
	lookAheadSize = 4
	// A value's length takes a second byte from here on.
	longValue = 0x80

	offsetMask  = 1<<16 - 1
	suffixShift = 16
	suffixMask  = 1<<11 - 1
	kindShift   = 27
	taggedBit   = 1 << 29
	heatShift   = 30
	headShift   = 32

	stateMask = 3<<kindShift | taggedBit | 3<<heatShift
)

// Entry is the fixed-size part of a record.
type Entry uint64

// Kind returns the record's kind.
func (e Entry) Kind() Kind { return Kind(e >> kindShift & 3) }

// Tagged reports whether the record's value starts with a tag: it is compressed, has a deadline, or
// refers to an extent.
func (e Entry) Tagged() bool { return e&taggedBit != 0 }

// Plain reports whether the record is present, and its value not tagged.
func (e Entry) Plain() bool { return e&(taggedBit|Entry(Phantom)<<kindShift) == 0 }

// Heat returns the record's reference count.
func (e Entry) Heat() Heat { return Heat(e >> heatShift & 3) }

func (e Entry) offset() int    { return int(e & offsetMask) }
func (e Entry) suffixLen() int { return int(e >> suffixShift & suffixMask) }
func (e Entry) restLen() int   { return max(e.suffixLen()-lookAheadSize, 0) }
func (e Entry) head() uint32   { return uint32(e >> headShift) }

func (r *Record) state() Entry {
	state := Entry(r.Kind)<<kindShift | Entry(r.Heat)<<heatShift
	if r.Large {
		state |= taggedBit
	}
	return state
}

func bodySize(suffixLen, valueLen int) int {
	size := max(suffixLen-lookAheadSize, 0) + 1 + valueLen
	if valueLen >= longValue {
		size++
	}
	return size
}

// Entry returns the entry of record i.
func (p Page) Entry(i int) Entry {
	return Entry(binary.LittleEndian.Uint64(p[headerSize+i*entrySize:]))
}

func (p Page) setEntry(i int, e Entry) {
	binary.LittleEndian.PutUint64(p[headerSize+i*entrySize:], uint64(e))
}

// rest returns the part of a record's key that follows the look-ahead bytes.
func (p Page) rest(e Entry) []byte {
	start := len(p) - e.offset()
	return p[start : start+e.restLen()]
}

// Value returns a record's value, in place.
func (p Page) Value(e Entry) []byte {
	start, end := p.valueAt(len(p) - e.offset() + e.restLen())
	return p[start:end:end]
}

// valueAt returns the bounds of the value whose length is stored at p[at].
func (p Page) valueAt(at int) (start, end int) {
	length := int(p[at])
	if length >= longValue {
		at++
		length += int(p[at])<<7 - longValue
	}
	return at + 1, at + 1 + length
}

func (p Page) body(e Entry) []byte {
	start := len(p) - e.offset()
	_, end := p.valueAt(start + e.restLen())
	return p[start:end]
}

// StoredKeyBuffer holds the keys of one page, one at a time.
type StoredKeyBuffer [MaxStoredKeySize + 16]byte

// Decode returns a record's key and value. It assembles the key in buffer, which
// must already start with the page's prefix.
func (p Page) Decode(e Entry, buffer *StoredKeyBuffer) (key, value []byte) {
	prefix, start, rest := p.get(atPrefix), len(p)-e.offset(), e.restLen()
	suffix := buffer[prefix:]
	binary.BigEndian.PutUint32(suffix, e.head())
	if rest <= 12 && start+12 <= len(p) {
		// A copy of fixed length needs no call.
		*(*[12]byte)(suffix[lookAheadSize:]) = [12]byte(p[start:])
	} else {
		copy(suffix[lookAheadSize:], p[start:start+rest])
	}
	length := prefix + e.suffixLen()
	start, end := p.valueAt(start + rest)
	return buffer[:length:length], p[start:end:end]
}

// DecodeRecord returns record i. The key is assembled as by Decode.
func (p Page) DecodeRecord(i int, buffer *StoredKeyBuffer) Record {
	e := p.Entry(i)
	key, value := p.Decode(e, buffer)
	return Record{Key: key, Value: value, Kind: e.Kind(), Large: e.Tagged(), Heat: e.Heat()}
}
