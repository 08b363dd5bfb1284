package bftree

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
)

// Range is the keys with Start <= key < End. A nil side is open, so the zero Range
// is all keys. An End that is empty but not nil is below every key.
type Range struct{ Start, End []byte }

// Prefix returns the range of the keys that start with p.
func Prefix(p []byte) Range { return Range{Start: bytes.Clone(p), End: record.PrefixEnd(p)} }

// maxBound is the length of the longest bound that matters: any longer one divides the
// keys as its first maxBound bytes do.
const maxBound = MaxKeySize + 1

// noKeys is a span that holds nothing.
var noKeys = record.Span{Low: []byte{0}, High: []byte{0}}

// stored returns the stored keys of r in a key space, and whether there can be any.
func (r Range) stored(space keyspace.Space) (span record.Span, ok bool) {
	span = record.Span{Low: r.Start[:min(len(r.Start), maxBound)], High: r.End[:min(len(r.End), maxBound)]}
	if r.End != nil && bytes.Compare(span.Low, span.High) >= 0 {
		return noKeys, false
	}
	return space.Span(span), true
}
