package engine

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/mapping"
)

// condition is what a key must have for a change to be applied.
type condition struct {
	kind  conditionKind
	value []byte // nil means none
	// before, unless it is zero, is the slot before which a new extent must start.
	before mapping.Slot
}

type conditionKind uint8

const (
	always  conditionKind = iota
	ifValue               // the key has this value
)

// inspect finds the present record of the change's key. It returns the record's
// extent, if it has one, and whether the change's condition holds.
func (e *Engine) inspect(l *leaf, c *change) (ref valuefile.Ref, holds bool, err error) {
	page := l.mini
	place, known := l.search(c.op.Key)
	found := known == recorded
	if known == unknown {
		s := getScratch()
		defer s.put()
		e.locate(c.op.Key, &s.span)
		if page, err = e.readLeaf(l, s.span, nil, s.slot); err != nil {
			return ref, false, err
		}
		place, found = page.Search(c.op.Key)
	}
	if !found || page.Entry(place).Kind().Absent() {
		return ref, c.kind == always || c.value == nil, nil
	}

	entry := page.Entry(place)
	value := page.Value(entry)
	if entry.Large() {
		ref = valuefile.ParseRef(value)
	}
	switch {
	case c.kind == always:
		return ref, true, nil
	case c.value == nil, entry.Large() && ref.Len() != len(c.value):
		return ref, false, nil
	case entry.Large():
		value, err = e.values.Read(nil, ref)
	}
	return ref, bytes.Equal(value, c.value), err
}
