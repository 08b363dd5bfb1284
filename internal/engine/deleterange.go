package engine

import (
	"bytes"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/reshape"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
)

// DeleteRange deletes the keys in doomed, on which the caller holds an intent. A leaf
// that lies inside is emptied unread, unless it may have large values to free. Doomed is
// a part of the range whole, of which the caller deletes or overwrites every key.
func (e *Engine) DeleteRange(doomed, whole record.Span) error {
	var span record.Span
	var firstEmptied []byte // a key of the first leaf emptied since the last rebalance
	emptied := 0
	for from := bytes.Clone(doomed.Low); ; from = append(from[:0], span.High...) {
		if err := e.Tree.Guard.Err(); err != nil {
			return err
		}
		var l tree.Leaf
		if err := e.acquireOverDamage(&l, from, e.Tree.Acquire(&l, from, tree.Exclusive)); err != nil {
			return err
		}
		e.Tree.Locate(from, &span)
		unread := doomed.Covers(span) && !l.Disk().HasLarge
		if unread {
			e.Tree.Empty(&l)
		}
		e.Tree.Finish(&l, tree.Exclusive)

		if !unread {
			if err := e.deleteOverDamage(doomed.Intersection(record.Span{Low: from, High: span.High}), whole); err != nil {
				return err
			}
		} else if emptied++; emptied == 1 {
			firstEmptied = bytes.Clone(from)
		}
		last := span.Reaches(doomed.High)
		if emptied == reshape.MaxRun-1 || emptied > 0 && (last || !unread) {
			e.Reshaper.Rebalance(firstEmptied)
			emptied = 0
		}
		if last {
			return nil
		}
	}
}

// deleteOverDamage is deleteEach that first clears whole from a leaf which cannot be read.
func (e *Engine) deleteOverDamage(span, whole record.Span) error {
	err := e.deleteEach(span)
	if !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	// Other writers may have split the leaf since.
	var leaf record.Span
	for from := span.Low; ; from = leaf.High {
		if err := e.Reshaper.ClearDamage(from, func(fences record.Span) record.Span {
			if leaf = fences.Clone(); e.HasBuckets.Load() {
				return whole
			}
			return keyspace.Widen(whole, e.HasTables.Load())
		}); err != nil {
			return err
		} else if leaf.Reaches(span.High) {
			return e.deleteEach(span)
		}
	}
}

// deleteEach deletes the keys of span one by one.
func (e *Engine) deleteEach(span record.Span) error {
	it := e.live.NewIter(span, StoredKeys)
	defer it.Close()
	for it.Next() {
		if _, err := e.writeRecord(&change{op: record.Op{Kind: record.Delete, Key: it.Key()}, origin: byCommit}); err != nil {
			return err
		}
	}
	return it.Err()
}
