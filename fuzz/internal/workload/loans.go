package workload

import (
	"bytes"

	"github.com/gobftree/go-bftree/bftree"
)

// Loans hands out copies of arguments, and wipes the copies after the call. That exposes a
// tree that keeps its arguments. The zero value is ready to use.
type Loans [][]byte

func (l *Loans) of(data []byte) []byte {
	copied := bytes.Clone(data)
	*l = append(*l, copied)
	return copied
}

// OfRange lends a copy of span.
func (l *Loans) OfRange(span bftree.Range) bftree.Range {
	return bftree.Range{Start: l.of(span.Start), End: l.of(span.End)}
}

// Wipe fills every copy that was lent with zeros.
func (l *Loans) Wipe() {
	for _, data := range *l {
		clear(data)
	}
	*l = (*l)[:0]
}
