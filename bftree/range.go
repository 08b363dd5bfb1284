package bftree

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/batch"
	"github.com/gobftree/go-bftree/internal/index"
)

// Range is the keys with Start <= key < End. A nil side is open, so the zero Range
// is all keys. An End that is empty but not nil is below every key.
type Range struct{ Start, End []byte }

// Prefix returns the range of the keys that start with p.
func Prefix(p []byte) Range {
	r := Range{Start: bytes.Clone(p)}
	for i := len(p) - 1; i >= 0; i-- {
		if p[i] != 0xff {
			r.End = append(bytes.Clone(p[:i]), p[i]+1)
			break
		}
	}
	return r
}

// span returns r in the engine's terms, or false if no key can be in it.
func (r Range) span() (index.Span, bool) {
	span := index.Span{
		Low:  r.Start[:min(len(r.Start), batch.MaxBound)],
		High: r.End[:min(len(r.End), batch.MaxBound)],
	}
	return span, r.End == nil || bytes.Compare(span.Low, span.High) < 0
}
