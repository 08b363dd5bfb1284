package engine

import (
	"bytes"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/reshape"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
)

// deleteRange deletes the keys in doomed, on which the caller holds an intent. A leaf that lies inside
// is emptied unread, unless it may have large values to free. The span doomed is a part of the span
// whole, and the caller deletes or overwrites every key of whole.
func (e *Engine) deleteRange(doomed, whole record.Span) error {
	s := leaf.NewScratch()
	defer s.Release()
	var firstEmptied []byte // a key of the first leaf emptied since the last rebalance
	emptied := 0
	for from := range s.Walk(doomed) {
		if err := e.guard.Err(); err != nil {
			return err
		}
		var l leaf.Leaf
		err := e.latch(&l, from, leaf.Exclusive)
		if errors.Is(err, fault.ErrCorrupt) {
			err = e.latchOverDamage(&l, from)
		}
		if err != nil {
			return err
		}
		e.tree.Locate(from, &s.Span)
		unread := doomed.Covers(s.Span) && !l.Disk().HasLarge
		if unread {
			e.tree.Empty(&l)
			if emptied == 0 {
				firstEmptied = bytes.Clone(from)
			}
			emptied++
		}
		e.unlatchWritten(&l)

		if !unread {
			if err := e.deleteOverDamage(doomed.Intersection(record.Span{Low: from, High: s.Span.High}), whole); err != nil {
				return err
			}
		}
		if emptied == reshape.MaxRun-1 || emptied > 0 && (!unread || s.Span.Reaches(doomed.High)) {
			e.reshaper.Rebalance(firstEmptied)
			e.tidy()
			emptied = 0
		}
	}
	return nil
}

// deleteOverDamage is deleteEach for a leaf that may be damaged. If the leaf cannot be read, its keys
// within whole are cleared first.
func (e *Engine) deleteOverDamage(span, whole record.Span) error {
	if err := e.deleteEach(span); !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	s := leaf.NewScratch()
	defer s.Release()
	for from := range s.Walk(span) { // Other writers may have split the leaf since.
		var l leaf.Leaf
		if err := e.latch(&l, from, leaf.Exclusive); err != nil {
			return err
		}
		e.tree.Locate(from, &s.Span)
		doomed := whole
		if !e.HasBuckets.Load() { // The latch keeps a bucket's first key out of the leaf meanwhile.
			doomed = keyspace.Widen(whole, e.HasTables.Load())
		}
		if err := e.reshaper.ClearDamage(&l, from, doomed); err != nil {
			return err
		}
	}
	e.tidy()
	return e.deleteEach(span)
}

// deleteEach deletes the keys of span one by one.
func (e *Engine) deleteEach(span record.Span) error {
	it := e.live.NewIter(span, StoredKeys)
	defer it.Close()
	for it.Next() {
		if err := e.Install(record.Op{Kind: record.Delete, Key: it.Key()}); err != nil {
			return err
		}
	}
	return it.Err()
}
