package engine

import (
	"errors"
	"iter"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

// This file is the engine's part of a commit, whose steps are in txn/commit.go. FirstChange serves the
// validation, AwaitWrites precedes the append to the log, and InstallCommit comes last.

// A Change is the keys of one leaf that may have been written since a cut.
type Change struct {
	Keys record.Span
	// Certain says that an undo record shows such a write.
	Certain bool
}

// FirstChange returns the first change within span since the reader's cut, or nil.
func (r *Reader) FirstChange(span record.Span) (*Change, error) {
	if err := r.beginRead(); err != nil {
		return nil, err
	}
	defer r.endRead()
	s, c := leaf.NewScratch(), r.atCut.Cut
	defer s.Release()
	for from := range s.Walk(span) {
		var l leaf.Leaf
		if err := r.engine.latchFrom(&l, from, record.Forward, &s.Span); err != nil {
			return nil, err
		}
		change := cut.Unchanged
		if !c.LeafUnchanged(&l) {
			change = c.CheckKeys(&l, span.Contains)
		}
		l.Unlatch()
		if change != cut.Unchanged {
			return &Change{span.Intersection(s.Span).Clone(), change == cut.Written}, nil
		}
	}
	return nil, nil
}

// awaitGroup is the number of keys whose cache misses AwaitWrites overlaps.
const awaitGroup = 16

// AwaitWrites returns once the plain writes that are in progress to the keys of writes have been
// logged and made. Each of those holds its leaf's latch, so it is enough to take that latch once.
func (e *Engine) AwaitWrites(writes *keyset.Writes) error {
	for span := range writes.Deleted().All {
		if err := e.awaitSpan(span); err != nil {
			return err
		}
	}
	keys := make([][]byte, 0, awaitGroup)
	for op := range writes.Within(record.Span{}) {
		if !writes.Deleted().Contains(op.Key) {
			keys = append(keys, op.Key)
		}
		if len(keys) == awaitGroup {
			if err := e.awaitKeys(keys); err != nil {
				return err
			}
			keys = keys[:0]
		}
	}
	return e.awaitKeys(keys)
}

// awaitSpan passes over the nodes that are not in memory, under which no write can be in progress.
func (e *Engine) awaitSpan(span record.Span) error {
	s := leaf.NewScratch()
	defer s.Release()
	for from := range s.Walk(span) {
		if _, stub := e.tree.Root().Locate(from, record.Forward, &s.Span); stub == nil {
			var l leaf.Leaf
			if err := e.tree.LatchFrom(&l, from, record.Forward, &s.Span); err == nil {
				l.Unlatch()
			} else if !errors.Is(err, fault.ErrCorrupt) { // The node may have been evicted just now.
				return err
			}
		}
	}
	return nil
}

// awaitKeys goes over the keys stage by stage, so that their cache misses overlap.
func (e *Engine) awaitKeys(keys [][]byte) error {
	root := e.tree.Root()
	for _, key := range keys {
		root.PrefetchBottom(key)
	}
	for _, key := range keys {
		if id, stub := root.Find(key); stub == nil {
			e.leaves.Prefetch(id)
		}
	}
	for _, key := range keys {
		var l leaf.Leaf
		if err := e.latch(&l, key, leaf.Shared); err == nil {
			l.Unlatch()
		} else if !errors.Is(err, fault.ErrCorrupt) { // No write can be in progress under a damaged node.
			return err
		}
	}
	return nil
}

// InstallCommit puts the writes of a published commit in the tree. It may be repeated after a failure.
func (e *Engine) InstallCommit(intent *commit.Intent) error {
	for whole := range intent.Writes.Deleted().All {
		for part := range unwrittenParts(&intent.Writes, whole) {
			if err := e.deleteRange(part, whole); err != nil {
				return err
			}
		}
	}
	origin := byCommit
	if intent.Internal {
		origin = byStore
	}
	for op := range intent.Writes.Within(record.Span{}) {
		if _, err := e.write(&request{op: op, origin: origin}); err != nil {
			return err
		}
	}
	return nil
}

// unwrittenParts divides a deleted span around the keys that are written after it. A Get that began
// before the commit was published reads the tree alone, so each key must go straight from its old
// value to its new one.
func unwrittenParts(writes *keyset.Writes, span record.Span) iter.Seq[record.Span] {
	return func(yield func(record.Span) bool) {
		for spared := range writes.Within(span) {
			if record.Below(span.Low, spared.Key) && !yield(record.Span{Low: span.Low, High: spared.Key}) {
				return
			}
			span.Low = append(slices.Clip(spared.Key), 0)
		}
		if record.Below(span.Low, span.High) {
			yield(span)
		}
	}
}

// Install makes an operation without logging it. The caller keeps other writers from its keys.
func (e *Engine) Install(op record.Op) error {
	if op.Kind == record.DeleteRange {
		return e.deleteRange(op.Span(), op.Span())
	}
	_, err := e.write(&request{op: op, origin: byCommit})
	return err
}
