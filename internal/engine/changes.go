package engine

import (
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

// FirstChange finds the first leaf in which a key of span may have been written since
// the reader's cut. It returns the keys of span in that leaf, and what is known of
// them, or else cut.Unchanged.
func (r *Reader) FirstChange(span record.Span) (part record.Span, change cut.Change, err error) {
	if err := r.pin(); err != nil {
		return part, change, err
	}
	defer r.unpin()
	err = r.engine.visit(span, func(l cut.Leaf, fences record.Span) bool {
		if r.view.Cut.Has(l) {
			return true
		}
		if change = r.view.Cut.Change(l, span.Contains); change != cut.Unchanged {
			part = span.Intersection(fences).Clone()
		}
		return change == cut.Unchanged
	})
	return part, change, err
}

// awaitGroup is the number of keys whose cache misses AwaitWrites overlaps.
const awaitGroup = 16

// AwaitWrites returns once the plain writes that are in progress to the keys of writes have been
// logged and made.
func (e *Engine) AwaitWrites(writes *keyset.Writes) error {
	for span := range writes.Deleted().All {
		if err := e.Tree.LatchLoaded(span); err != nil {
			return err
		}
	}
	keys := make([][]byte, 0, awaitGroup)
	for op := range writes.Within(record.Span{}) {
		if writes.Deleted().Contains(op.Key) {
			continue
		}
		if keys = append(keys, op.Key); len(keys) == awaitGroup {
			if err := e.Tree.LatchEach(keys); err != nil {
				return err
			}
			keys = keys[:0]
		}
	}
	return e.Tree.LatchEach(keys)
}

// visit latches each live leaf of span in turn, shared, until use returns false.
func (e *Engine) visit(span record.Span, use func(l cut.Leaf, fences record.Span) bool) error {
	s := tree.NewScratch()
	defer s.Release()
	for from := span.Low; ; from = s.Page {
		var l tree.Leaf
		if err := e.Tree.AcquireFrom(&l, from, record.Forward, &s.Span); err != nil {
			return err
		}
		more := use(l.ForCut(), s.Span)
		if l.Unlatch(tree.Shared); !more || s.Span.Reaches(span.High) {
			return nil
		}
		s.Page = append(s.Page[:0], s.Span.High...)
	}
}
