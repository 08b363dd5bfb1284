package model

import (
	"bytes"
	"fmt"
	"slices"
)

// Range is the keys with Start <= key < End. A nil side is open. An End that is empty but not
// nil is below every key.
//
// Range is an alias of an unnamed struct, so that it and bftree.Range are assignable to each other.
type Range = struct{ Start, End []byte }

// Records is what one key space should hold, in key order.
type Records []*Record

// Search returns the index of the first record that is not below key, and whether that record
// has the key.
func (m Records) Search(key []byte) (index int, found bool) {
	return slices.BinarySearchFunc(m, key, func(r *Record, key []byte) int {
		return bytes.Compare(r.Key, key)
	})
}

// Get returns the value of key. It returns nil only if the key is absent.
func (m Records) Get(key []byte) []byte {
	if index, found := m.Search(key); found {
		return m[index].Value
	}
	return nil
}

// At returns the record at index, or nil if index is past either end.
func (m Records) At(index int) *Record {
	if index < 0 || index >= len(m) {
		return nil
	}
	return m[index]
}

// Within returns the records in span. The result is a slice of m, not a copy.
func (m Records) Within(span Range) Records {
	start, end := m.bounds(span)
	return m[start:end]
}

func (m Records) bounds(span Range) (start, end int) {
	start, _ = m.Search(span.Start)
	if span.End == nil {
		return start, len(m)
	}
	end, _ = m.Search(span.End)
	return start, max(start, end)
}

// All yields each key with its value, in order.
func (m Records) All(yield func(key, value []byte) bool) {
	for _, r := range m {
		if !yield(r.Key, r.Value) {
			return
		}
	}
}

// Put sets the value of key, with no deadline. A nil value is an empty one, as in a store.
func (m *Records) Put(key, value []byte) {
	if value == nil {
		value = []byte{}
	}
	m.apply(Edit{Key: key, Value: value})
}

// Delete removes key, if it is there.
func (m *Records) Delete(key []byte) { m.apply(Edit{Key: key}) }

// DeleteRange removes the records in span.
func (m *Records) DeleteRange(span Range) { m.apply(Edit{Span: &span}) }

// After returns the records that the edits leave, and does not change m. It ignores the
// buckets that the edits name.
func (m Records) After(edits ...Edit) Records {
	next := slices.Clone(m)
	for _, e := range edits {
		next.apply(e)
	}
	return next
}

func (m *Records) apply(e Edit) {
	if e.Span != nil {
		start, end := m.bounds(*e.Span)
		*m = slices.Delete(*m, start, end)
		return
	}
	record := e.record()
	index, found := m.Search(e.Key)
	switch {
	case record == nil && found:
		*m = slices.Delete(*m, index, index+1)
	case record != nil && found:
		(*m)[index] = record
	case record != nil:
		*m = slices.Insert(*m, index, record)
	}
}

// Equal reports whether m and other have the same keys, values and deadlines.
func (m Records) Equal(other Records) bool {
	return slices.EqualFunc(m, other, (*Record).identical)
}

// Difference describes where m first departs from want.
func (m Records) Difference(want Records) string {
	index := 0
	for index < len(m) && m[index].identical(want.At(index)) {
		index++
	}
	return fmt.Sprintf("%d records, want %d; record %d is %v, want %v",
		len(m), len(want), index, m.At(index), want.At(index))
}
