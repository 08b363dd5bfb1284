package keyset

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/record"
)

// Writes is a list of operations, and an index of their net effect: spans that are
// deleted, and on top of those the last put or delete of single keys. Its zero value
// is empty. The keys and values that it returns stay valid for good.
type Writes struct {
	ops     record.Ops
	keys    list[write]
	deleted Spans
}

// A write is a put or a delete whose key and value lie in Writes.ops.
type write struct {
	keyAt, valueSize uint32
	keySize          uint16
	kind             record.Kind
}

func (w *Writes) key(e *write) []byte { return w.ops[e.keyAt:][:e.keySize:e.keySize] }

func (w *Writes) op(e *write) record.Op {
	return record.Op{Kind: e.kind, Key: w.key(e), Value: w.ops[e.keyAt+uint32(e.keySize):][:e.valueSize:e.valueSize]}
}

// Adopt fills an empty set with well-formed operations, which must never change.
func (w *Writes) Adopt(ops record.Ops) {
	w.ops = ops
	for rest := ops; len(rest) > 0; {
		var op record.Op
		op, rest, _ = rest.Next()
		w.index(op, len(ops)-len(rest))
	}
}

// Add adds a copy of op.
func (w *Writes) Add(op record.Op) {
	w.ops = w.ops.Append(op)
	w.index(op, len(w.ops))
}

// index adds an operation whose encoding ends at w.ops[end].
func (w *Writes) index(op record.Op, end int) {
	p := w.search(op.Key)
	if op.Kind == record.DeleteRange {
		w.keys.removeWhile(p, func(e *write) bool { return record.Below(w.key(e), op.Value) })
		w.deleted.Add(op.Span())
		return
	}
	e := write{uint32(end - len(op.Value) - len(op.Key)), uint32(len(op.Value)), uint16(len(op.Key)), op.Kind}
	if old := w.keys.at(p); old != nil && bytes.Equal(w.key(old), op.Key) {
		*old = e
	} else {
		w.keys.insert(p, e)
	}
}

// search returns the position of the first single key at or above key.
func (w *Writes) search(key []byte) position {
	return w.keys.search(func(e *write) bool { return bytes.Compare(w.key(e), key) < 0 })
}

// Ops returns the operations in the order in which they were added.
func (w *Writes) Ops() record.Ops { return w.ops }

// Len returns the number of single keys and deleted spans.
func (w *Writes) Len() int { return w.keys.len + w.deleted.Len() }

// Deleted returns the deleted spans. Single keys inside them may have been put since.
func (w *Writes) Deleted() *Spans { return &w.deleted }

// Get returns the put or the delete that decides key, if there is one.
func (w *Writes) Get(key []byte) (op record.Op, found bool) {
	if e := w.keys.at(w.search(key)); e != nil && bytes.Equal(w.key(e), key) {
		return w.op(e), true
	}
	return record.Op{Kind: record.Delete}, w.deleted.Contains(key)
}

// Contains reports whether key is written.
func (w *Writes) Contains(key []byte) bool {
	_, found := w.Get(key)
	return found
}

// Overlaps reports whether a key of span, which is not empty, is written.
func (w *Writes) Overlaps(span record.Span) bool {
	e := w.keys.at(w.search(span.Low))
	return e != nil && record.Below(w.key(e), span.High) || w.deleted.Overlaps(span)
}

// Seek returns the first put or delete of a single key on a walk from a fence: forward
// the first at or above it, and backward the last below it, where an empty fence is
// above every key.
func (w *Writes) Seek(from []byte, direction record.Direction) (op record.Op, found bool) {
	p := position{len(w.keys.blocks), 0}
	if direction == record.Forward || len(from) > 0 {
		p = w.search(from)
	}
	if direction == record.Backward {
		p = w.keys.previous(p)
	}
	if e := w.keys.at(p); e != nil {
		return w.op(e), true
	}
	return record.Op{}, false
}

// Within yields the puts and deletes of the single keys in span, in order.
func (w *Writes) Within(span record.Span) func(yield func(record.Op) bool) {
	return func(yield func(record.Op) bool) {
		for p := w.search(span.Low); ; p = w.keys.next(p) {
			if e := w.keys.at(p); e == nil || !record.Below(w.key(e), span.High) || !yield(w.op(e)) {
				return
			}
		}
	}
}

func (w *Writes) meets(other Set) bool {
	for e := range w.keys.all {
		if other.Contains(w.key(e)) {
			return true
		}
	}
	return w.deleted.meets(other)
}
