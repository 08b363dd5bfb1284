package engine

import (
	"bytes"
	"errors"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// A condition is what a key must hold for a write to be made.
type condition struct {
	// value is the value as a user sees it, or nil for none.
	value []byte
	// stored, unless it is nil, is compared instead of value. It is the record as the leaf holds it,
	// byte for byte.
	stored *minipage.Record
}

// inspect returns the extent that a request would replace in its latched leaf, if there is one, and
// whether the request's condition is met.
func (e *Engine) inspect(l *leaf.Leaf, w *request) (replaced tagged.Extent, met bool, err error) {
	s := leaf.NewScratch()
	defer s.Release()
	r, v, err := e.currentRecord(l, w.op.Key, s)
	switch {
	case w.condition == nil && errors.Is(err, fault.ErrCorrupt):
		e.slots.Leaks.Add(1) // Whatever extent the key had is out of reach.
		return replaced, true, nil
	case w.condition == nil || err != nil:
		return v.Extent, true, err
	case w.condition.stored != nil:
		want := w.condition.stored
		return v.Extent, !r.Kind.Absent() && r.Large == want.Large && bytes.Equal(r.Value, want.Value), nil
	}
	met, err = e.hasValue(r.Kind, &v, w.condition.value)
	return v.Extent, met, err
}

// Holds reports whether key has the value expected, or is absent if expected is nil. Unlike
// CompareAndSwap, it holds no latch while it reads the value. The caller has an intent on key.
func (e *Engine) Holds(key, expected []byte) (bool, error) {
	s := leaf.NewScratch()
	defer s.Release()
	var l leaf.Leaf
	if err := e.latch(&l, key, leaf.Shared); err != nil {
		return false, err
	}
	pin := e.tree.PinSlots() // Compact may move the extent.
	defer e.slots.Unpin(pin)
	r, v, err := e.currentRecord(&l, key, s)
	v.Payload = bytes.Clone(v.Payload)
	l.Unlatch()
	if err != nil {
		return false, err
	}
	met, err := e.hasValue(r.Kind, &v, expected)
	return met, keyspace.DamageAt(key, err)
}

// currentRecord returns the record of key in its latched leaf, and that record's value. A key that has
// no record gives a phantom. The results lie in the mini-page or in s.
func (e *Engine) currentRecord(l *leaf.Leaf, key []byte, s *leaf.Scratch) (r minipage.Record, v tagged.Value, err error) {
	page := l.Mini
	i, known := l.Search(key)
	found := known == leaf.Recorded
	if known == leaf.Unknown {
		e.tree.Locate(key, &s.Span)
		page, err = l.Read(s.Span, nil, s)
		if err != nil {
			return r, v, err
		}
		i, found = page.Search(key)
	}
	if !found {
		return minipage.Record{Kind: minipage.Phantom}, v, nil
	}
	entry := page.Entry(i)
	r = minipage.Record{Kind: entry.Kind(), Value: page.Value(entry), Large: entry.Tagged()}
	v, err = parseValue(r.Value, r.Large)
	return r, v, err
}

// hasValue is the comparison of a compare-and-swap. It reads the value only if the sizes are equal.
func (e *Engine) hasValue(kind minipage.Kind, v *tagged.Value, expected []byte) (bool, error) {
	switch {
	case kind.Absent() || v.ExpiredAt(time.Time{}):
		return expected == nil, nil
	case expected == nil || v.Size != len(expected):
		return false, nil
	case !v.Compressed && !v.InExtent():
		return bytes.Equal(v.Payload, expected), nil
	}
	value, err := e.appendValue(nil, v, cache.ByGet)
	return bytes.Equal(value, expected), err
}
