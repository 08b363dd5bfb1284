// Package record holds what every layer of a store speaks of: spans of keys, operations, and the
// records of a page. It does no I/O.
//
// A fence is a bound of a span. An empty low fence is below every key, and an empty high fence above.
package record

import "bytes"

// Span is the keys with Low <= key < High. An empty High is above every key.
type Span struct{ Low, High []byte }

// Below reports whether key is below the high fence high.
func Below(key, high []byte) bool { return len(high) == 0 || bytes.Compare(key, high) < 0 }

// Contains reports whether key is in s.
func (s Span) Contains(key []byte) bool { return bytes.Compare(s.Low, key) <= 0 && Below(key, s.High) }

// Overlaps reports whether two spans, neither of them empty, share a key.
func (s Span) Overlaps(other Span) bool { return Below(s.Low, other.High) && Below(other.Low, s.High) }

// Covers reports whether every key of other is in s.
func (s Span) Covers(other Span) bool {
	return bytes.Compare(s.Low, other.Low) <= 0 && s.Reaches(other.High)
}

// Reaches reports whether s ends at or above the high fence high.
func (s Span) Reaches(high []byte) bool {
	return len(s.High) == 0 || len(high) > 0 && bytes.Compare(high, s.High) <= 0
}

// Intersection returns the keys that two overlapping spans share, in their memory.
func (s Span) Intersection(other Span) Span {
	if bytes.Compare(s.Low, other.Low) < 0 {
		s.Low = other.Low
	}
	if s.Reaches(other.High) {
		s.High = other.High
	}
	return s
}

// Hull returns the smallest span that covers both, in their memory.
func (s Span) Hull(other Span) Span {
	if bytes.Compare(other.Low, s.Low) < 0 {
		s.Low = other.Low
	}
	if other.Reaches(s.High) {
		s.High = other.High
	}
	return s
}

// Clone returns s in memory of its own.
func (s Span) Clone() Span {
	fences := append(append(make([]byte, 0, len(s.Low)+len(s.High)), s.Low...), s.High...)
	return Span{Low: fences[:len(s.Low):len(s.Low)], High: fences[len(s.Low):]}
}

// Direction is the way in which a walk goes.
type Direction bool

// The two directions.
const (
	Forward  Direction = false
	Backward Direction = true
)

// Exit returns the fence through which a walk leaves s. It is empty at the end
// of the keys.
func (s Span) Exit(direction Direction) []byte {
	if direction == Forward {
		return s.High
	}
	return s.Low
}

// PrefixEnd returns the high fence of the keys that start with prefix. It is nil if
// no key is above them.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return append(bytes.Clone(prefix[:i]), prefix[i]+1)
		}
	}
	return nil
}
