package engine

import (
	"bytes"
	"context"

	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
)

// A Step takes a pass over the tree some way from a key, and returns the key at which
// to go on, or none at the end. It replaces about budget bytes of mini-pages at most:
// the old and the new exist side by side, and only so much room is sure to be free.
type Step func(from []byte, budget int) (next []byte, err error)

// Pass runs steps, each between Enter and Leave, from the first key to the last leaf
// that exists when it starts. So writers who append cannot keep it going for ever.
func (e *Engine) Pass(ctx context.Context, step Step) error {
	var last record.Span
	var l tree.Leaf
	if err := e.Tree.AcquireFrom(&l, nil, record.Backward, &last); err != nil {
		return err
	}
	l.Unlatch(tree.Shared)
	return e.passOver(ctx, nil, last.Low, step)
}

func (e *Engine) passOver(ctx context.Context, from, last []byte, step Step) error {
	if len(from) == 0 {
		from = []byte{0} // the lowest key
	}
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := e.Tree.Guard.Enter(); err != nil {
			return err
		}
		e.catchUp()
		next, err := step(from, int(e.Cache.Size()/128))
		if e.Tree.Guard.Leave(); err != nil || len(next) == 0 || bytes.Compare(from, last) > 0 {
			return err
		}
		from = next
	}
}

// Rewrite merges and writes each leaf of span for which wanted returns true, in key order. It
// passes over leaves whose node is not in memory.
func (e *Engine) Rewrite(ctx context.Context, span record.Span, wanted func(*tree.Leaf) bool) error {
	var last record.Span
	e.Tree.Root().Locate(span.High, record.Backward, &last)
	return e.passOver(ctx, span.Low, last.Low, func(from []byte, budget int) ([]byte, error) {
		return e.Reshaper.Rewrite(record.Span{Low: from, High: span.High}, budget, wanted)
	})
}
