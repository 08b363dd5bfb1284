package disk

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/gobftree/go-bftree/minipage"
)

// DecodeFragment returns what can be read of a bottom node from some of its pages, which follow one
// another. Unless they are its first, the entries start after the first mini-page in them, which is
// returned too: its low fence lets the next entry be read.
func DecodeFragment(data []byte, isStart bool) (first minipage.Page, entries []Entry) {
	in, n, count := input{rest: data}, Node{Height: 1, Born: math.MaxInt64}, uint64(math.MaxUint64)
	var last []byte
	if isStart {
		n, count = in.nodeHeader()
		if n.Height != 1 {
			return nil, nil
		}
	} else {
		first, in.rest = findChanges(data)
	}
	if first != nil {
		last = first.Low()
	}
	for uint64(len(entries)) < count {
		e := in.entry(&n, last)
		isFirst := isStart && len(entries) == 0
		if in.failed || !isFirst && bytes.Compare(e.Low, last) <= 0 || e.Changes != nil && !areChanges(e.Changes) {
			break
		}
		entries, last = append(entries, e), e.Low
	}
	return first, entries
}

// findChanges returns the first mini-page in data, and what follows it. One starts with its size,
// which its entry has just given.
func findChanges(data []byte) (changes minipage.Page, rest []byte) {
	for at := range data {
		size, n := binary.Uvarint(data[at:])
		rest = data[at+max(n, 0):]
		if n > 0 && size <= uint64(len(rest)) && areChanges(rest[:size]) {
			return bytes.Clone(rest[:size]), rest[size:]
		}
	}
	return nil, nil
}

func areChanges(data []byte) bool {
	page, err := minipage.Parse(data)
	return err == nil && page.Dirty() == page.Len() && page.CheckOrder() == nil
}
