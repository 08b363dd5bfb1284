package engine

import (
	"bytes"
	"context"
	"iter"

	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
)

// A Pass is work on many leaves, in steps. It yields after each step, with no latch held and outside
// the guard. A step that yields an error is the last.
type Pass iter.Seq[error]

// Run takes all steps.
func (p Pass) Run() (last error) {
	for err := range p {
		last = err
	}
	return last
}

// A step takes a pass some way from a key, and returns the key at which to go on, or none at
// the end. It replaces about budget bytes of mini-pages at most: the old and the new exist side
// by side, and only so much room is sure to be free.
type step func(from []byte, budget int) (next []byte, err error)

// passOverAll takes steps from the first key to the last leaf that exists when the pass starts. So
// writers who append cannot keep the pass going for ever.
func (e *Engine) passOverAll(ctx context.Context, step step) Pass {
	var last record.Span
	var l leaf.Leaf
	if err := e.latchFrom(&l, nil, record.Backward, &last); err != nil {
		return func(yield func(error) bool) { yield(err) }
	}
	l.Unlatch()
	return e.pass(ctx, nil, last.Low, step)
}

// pass takes steps from the key from, until one has started beyond the key last.
func (e *Engine) pass(ctx context.Context, from, last []byte, step step) Pass {
	if len(from) == 0 {
		from = []byte{0} // the lowest key
	}
	return func(yield func(error) bool) {
		for {
			next, err := e.takeStep(ctx, step, from)
			if !yield(err) || err != nil || len(next) == 0 || bytes.Compare(from, last) > 0 {
				return
			}
			from = next
		}
	}
}

func (e *Engine) takeStep(ctx context.Context, step step, from []byte) (next []byte, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := e.guard.Enter(); err != nil {
		return nil, err
	}
	defer e.guard.Leave()
	defer e.tidy()
	e.fitIndexBeforeLoad(from, record.Forward)
	e.catchUp()
	return step(from, int(e.cache.Size()/128))
}

// merge merges and writes each leaf of span for which wanted returns true, in key order. It
// passes over leaves whose node is not in memory.
func (e *Engine) merge(span record.Span, wanted func(*leaf.Leaf) bool) error {
	var last record.Span
	e.tree.Root().Locate(span.High, record.Backward, &last)
	return e.pass(context.Background(), span.Low, last.Low, func(from []byte, budget int) ([]byte, error) {
		return e.reshaper.Rewrite(record.Span{Low: from, High: span.High}, budget, wanted)
	}).Run()
}

// MergeAll merges every dirty leaf whose node is in memory.
func (e *Engine) MergeAll() error { return e.merge(record.Span{}, (*leaf.Leaf).Dirty) }
