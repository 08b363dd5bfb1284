// Package keyset holds the read set and the write set of a transaction, in key order.
//
// A set that no longer changes is safe for concurrent use.
package keyset

import "github.com/gobftree/go-bftree/internal/record"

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
