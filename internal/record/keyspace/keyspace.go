// Package keyspace lays the tree's own keys and those of its buckets out in the one
// ordered space that the engine stores.
//
// Eight bytes of 0xff are reserved. In stored order:
//
//	key                                    a key of the tree's own that does not start with them
//	reserved | 0 | key                     a key of the tree's own that does
//	reserved | 1 | length 1 | name | key   a key of a bucket
//	reserved | 2 | table 1 | key           a key of the store itself
//
// So nearly all of the tree's own keys are stored as they are, and a user's key is
// always a suffix of its stored key. Leaves store a shared prefix once.
package keyspace

import (
	"cmp"
	"encoding/binary"
	"math"

	"github.com/gobftree/go-bftree/internal/record"
)

// The limits of what users give.
const (
	MaxKeySize  = 1024
	MaxNameSize = 255
)

const (
	reserved     = "\xff\xff\xff\xff\xff\xff\xff\xff"
	escapePrefix = reserved + "\x00"
	bucketPrefix = reserved + "\x01"
	systemPrefix = reserved + "\x02"
)

// These are shared, and must not be changed.
var (
	// Reserved is the stored keys that are not stored as they are.
	Reserved = record.Span{Low: []byte(reserved)}
	// Buckets is the stored keys of all buckets.
	Buckets = record.Span{Low: []byte(bucketPrefix), High: []byte(systemPrefix)}
	// Users is the stored keys that users have written.
	Users = record.Span{High: Buckets.High}
)

// Space is a key space. It is the prefix of a bucket's stored keys, or Own.
type Space string

// Own is the space of the tree's own keys.
const Own Space = ""

// The tables that the store keeps for itself.
const (
	Dictionaries Space = systemPrefix + "d" // see package values
	Deadlines    Space = systemPrefix + "x"
)

// Bucket returns the space of a bucket, whose name has 1 to MaxNameSize bytes.
func Bucket(name string) Space { return Space(bucketPrefix + string([]byte{byte(len(name))}) + name) }

// Of returns the space of a stored key.
func Of(stored []byte) Space {
	if !Buckets.Contains(stored) || len(stored) == len(bucketPrefix) {
		return Own
	}
	return Space(stored[:min(len(bucketPrefix)+1+int(stored[len(bucketPrefix)]), len(stored))])
}

// Name returns the name of a bucket's space, or "" for Own.
func (s Space) Name() string { return string(s[min(len(bucketPrefix)+1, len(s)):]) }

func isReserved(key []byte) bool {
	return len(key) >= len(reserved) && binary.LittleEndian.Uint64(key) == math.MaxUint64
}

// InBucket reports whether a stored key is a bucket's.
func InBucket(stored []byte) bool {
	return len(stored) > len(bucketPrefix) && string(stored[:len(bucketPrefix)]) == bucketPrefix
}

// AsIs reports whether key is its own stored key.
func (s Space) AsIs(key []byte) bool { return s == Own && !isReserved(key) }

// Encode returns the stored key of key: key itself, or else in the memory of buffer.
func (s Space) Encode(buffer, key []byte) []byte {
	if s.AsIs(key) {
		return key
	}
	prefix := cmp.Or(s, escapePrefix) // Own has no prefix of its own.
	return append(append(buffer[:0], prefix...), key...)
}

// Decode returns the user's key in a stored key of the space.
func (s Space) Decode(stored []byte) []byte {
	// An iterator has just put the key together, and a load across its pieces would stall.
	if len(stored) > 0 && stored[0] == reserved[0] && isReserved(stored) {
		return stored[max(len(s), len(escapePrefix)):]
	}
	return stored
}

// Span returns the stored keys of a span of the space. It may share the span's memory.
func (s Space) Span(span record.Span) record.Span {
	stored := record.Span{Low: s.Encode(nil, span.Low)}
	switch {
	case len(span.High) > 0:
		stored.High = s.Encode(nil, span.High)
	case s == Own:
		stored.High = Buckets.Low
	default:
		stored.High = record.PrefixEnd([]byte(s))
	}
	return stored
}
