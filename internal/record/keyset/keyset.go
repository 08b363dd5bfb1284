// Package keyset holds the read set and the write set of a transaction, in key order.
//
// A set that no longer changes is safe for concurrent use.
package keyset

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/record"
)

// Set is a *Spans or a *Writes.
type Set interface {
	// Len returns the number of keys and spans.
	Len() int
	Contains(key []byte) bool
	Overlaps(span record.Span) bool

	meets(other Set) bool
}

// Intersect reports whether two sets share a key.
func Intersect(a, b Set) bool {
	if a.Len() > b.Len() {
		a, b = b, a
	}
	return a.meets(b)
}

// Spans is a union of spans. Its zero value is empty.
type Spans struct {
	list list[record.Span] // with a gap between any two
}

// Len returns the number of disjoint spans.
func (s *Spans) Len() int { return s.list.len }

// AddKey adds one key.
func (s *Spans) AddKey(key []byte) {
	if !s.Contains(key) {
		high := append(append(make([]byte, 0, len(key)+1), key...), 0)
		s.add(record.Span{Low: high[:len(key)], High: high})
	}
}

// Add adds a copy of a span, which may be empty.
func (s *Spans) Add(span record.Span) {
	if record.Below(span.Low, span.High) {
		s.add(span.Clone())
	}
}

// AddAll adds every key of other.
func (s *Spans) AddAll(other *Spans) {
	for span := range other.All {
		s.add(span)
	}
}

// add adds a span whose memory never changes.
func (s *Spans) add(span record.Span) {
	p := s.list.search(func(old *record.Span) bool { return len(old.High) > 0 && bytes.Compare(old.High, span.Low) < 0 })
	p = s.list.removeWhile(p, func(old *record.Span) bool {
		if len(span.High) > 0 && bytes.Compare(span.High, old.Low) < 0 {
			return false
		}
		span = span.Hull(*old)
		return true
	})
	s.list.insert(p, span)
}

// From returns the first span that ends above key, if there is one.
func (s *Spans) From(key []byte) (span record.Span, found bool) {
	first := s.list.at(s.list.search(func(span *record.Span) bool { return !record.Below(key, span.High) }))
	if first == nil {
		return record.Span{}, false
	}
	return *first, true
}

// Contains reports whether key is in a span.
func (s *Spans) Contains(key []byte) bool {
	span, found := s.From(key)
	return found && bytes.Compare(span.Low, key) <= 0
}

// Overlaps reports whether a key of other, which is not empty, is in a span.
func (s *Spans) Overlaps(other record.Span) bool {
	span, found := s.From(other.Low)
	return found && record.Below(span.Low, other.High)
}

// Within yields the spans that overlap other, in order.
func (s *Spans) Within(other record.Span) func(yield func(record.Span) bool) {
	return func(yield func(record.Span) bool) {
		for from := other.Low; ; {
			span, found := s.From(from)
			if !found || !span.Overlaps(other) || !yield(span) || span.Reaches(other.High) {
				return
			}
			from = span.High
		}
	}
}

// All yields the spans in order.
func (s *Spans) All(yield func(record.Span) bool) {
	for span := range s.list.all {
		if !yield(*span) {
			return
		}
	}
}

func (s *Spans) meets(other Set) bool {
	for span := range s.All {
		if other.Overlaps(span) {
			return true
		}
	}
	return false
}
