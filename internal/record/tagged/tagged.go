// Package tagged encodes the values that are more than their bytes. A record whose Tagged bit is
// set holds such a value:
//
//	| flags 1 | deadline 12 | dictionary, size | payload, or an Extent to it | padding |
//
// The flags say which parts are there. The deadline is seconds since 1970 and nanoseconds. The
// dictionary and the size are uvarints, and come with a compressed payload.
//
// A value of exactly the length of an Extent has no flags, and is just that, as in format 1. Any
// other that would have this length is padded with a zero.
package tagged

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/minipage"
)

type flags uint8

const (
	expires flags = 1 << iota
	compressed
	inExtent
	padded

	known = padded<<1 - 1
)

const (
	// MaxOverhead is the most that a value takes beside its payload or its Extent.
	MaxOverhead = 1 + DeadlineSize + 2*binary.MaxVarintLen32 + 1

	// DeadlineSize is the length of an encoded deadline.
	DeadlineSize = 12

	extentSize = len(Extent{})
)

// DictionaryID numbers the dictionaries of a store from 1. Zero stands for none.
type DictionaryID uint8

// Value is a stored value.
type Value struct {
	Expires    time.Time // zero for never
	Compressed bool
	Dictionary DictionaryID
	Size       int // as a user sees it

	// The payload is in the record, or else in an extent.
	Payload []byte
	Extent  Extent
}

// Plain returns a value that is just its bytes.
func Plain(value []byte) Value { return Value{Size: len(value), Payload: value} }

// IsPlain reports whether the value needs no tag.
func (v *Value) IsPlain() bool { return v.Expires.IsZero() && !v.Compressed && !v.InExtent() }

// InExtent reports whether the payload is in an extent.
func (v *Value) InExtent() bool { return v.Extent != Extent{} }

// StoredSize returns the length of the payload, wherever that is.
func (v *Value) StoredSize() int {
	if v.InExtent() {
		return v.Extent.Len()
	}
	return len(v.Payload)
}

// ExpiredAt reports whether the value is absent at a time. The zero time stands for the present.
func (v *Value) ExpiredAt(now time.Time) bool {
	if v.Expires.IsZero() {
		return false
	}
	if now.IsZero() {
		now = sched.Now()
	}
	return !now.Before(v.Expires)
}

// AppendDeadline appends an encoding of a time that orders as the times do.
func AppendDeadline(dst []byte, at time.Time) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(dst, uint64(at.Unix())^1<<63), uint32(at.Nanosecond()))
}

// ParseDeadline undoes AppendDeadline, for at least DeadlineSize bytes.
func ParseDeadline(b []byte) time.Time {
	return time.Unix(int64(binary.BigEndian.Uint64(b)^1<<63), int64(binary.BigEndian.Uint32(b[8:])))
}

// Append appends the encoding of v.
func (v *Value) Append(dst []byte) []byte {
	if v.InExtent() && v.Expires.IsZero() && !v.Compressed {
		return append(dst, v.Extent[:]...)
	}
	start, f := len(dst), flags(0)
	dst = append(dst, 0)
	if !v.Expires.IsZero() {
		dst, f = AppendDeadline(dst, v.Expires), f|expires
	}
	if v.Compressed {
		dst, f = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(v.Dictionary)), uint64(v.Size)), f|compressed
	}
	if v.InExtent() {
		dst, f = append(dst, v.Extent[:]...), f|inExtent
	} else {
		dst = append(dst, v.Payload...)
	}
	if len(dst)-start == extentSize {
		dst, f = append(dst, 0), f|padded
	}
	dst[start] = byte(f)
	return dst
}

// ErrMalformed is the result of bytes that Append cannot have made.
var ErrMalformed = errors.New("a value's tag is malformed")

// HasExtent reports whether a record refers to an extent.
func HasExtent(r *minipage.Record) bool {
	return r.Large && (len(r.Value) == extentSize || len(r.Value) > 0 && flags(r.Value[0])&inExtent != 0)
}

// Of returns the value of record i of a page, tagged or not.
func Of(page minipage.Page, i int) (Value, error) {
	entry := page.Entry(i)
	if entry.Tagged() {
		return Parse(page.Value(entry))
	}
	return Plain(page.Value(entry)), nil
}

// Parse decodes a value. Its payload lies in encoded.
func Parse(encoded []byte) (v Value, err error) {
	f, rest := inExtent, encoded
	if len(encoded) == 0 {
		return v, ErrMalformed
	} else if len(encoded) != extentSize {
		f, rest = flags(encoded[0]), encoded[1:]
	}
	if f&^known != 0 || f&padded != 0 && len(rest) != extentSize || f&expires != 0 && len(rest) < DeadlineSize {
		return v, ErrMalformed
	}
	if f&padded != 0 {
		rest = rest[:len(rest)-1]
	}
	if f&expires != 0 {
		v.Expires, rest = ParseDeadline(rest), rest[DeadlineSize:]
	}
	v.Compressed = f&compressed != 0
	if v.Compressed {
		dictionary, n := binary.Uvarint(rest)
		size, m := binary.Uvarint(rest[max(n, 0):])
		if n <= 0 || m <= 0 || dictionary != uint64(DictionaryID(dictionary)) || size > MaxSize {
			return Value{}, ErrMalformed
		}
		v.Dictionary, v.Size, rest = DictionaryID(dictionary), int(size), rest[n+m:]
	}
	if f&inExtent == 0 {
		v.Payload = rest
	} else {
		v.Extent = ParseExtent(rest)
		if !v.InExtent() {
			return Value{}, ErrMalformed
		}
	}
	if !v.Compressed {
		v.Size = v.StoredSize()
	}
	return v, nil
}
