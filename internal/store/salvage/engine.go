package salvage

import (
	"bytes"
	"context"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
)

// ReadEngine is Read for a store that opens, and whose index is intact. It passes over the leaves and
// the values that are damaged.
func ReadEngine(ctx context.Context, e *engine.Engine, sink *Sink) error {
	var span record.Span
	for from, leaves := []byte(nil), int64(1); leaves == 1 || len(from) > 0; from, leaves = bytes.Clone(span.High), leaves+1 {
		var l tree.Leaf
		if err := e.Tree.AcquireFrom(&l, from, record.Forward, &span); err != nil {
			return err
		}
		l.Unlatch(tree.Shared)
		sink.Progress("leaves", leaves, e.Tree.Counters.Leaves.Load())
		if err := errors.Join(readSpan(e, span, sink), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func readSpan(e *engine.Engine, span record.Span, sink *Sink) error {
	keys := e.Live().NewIter(span, engine.KeysOnly)
	defer keys.Close()
	for keys.Next() {
		value, err := e.Live().Get(nil, keys.Key())
		if errors.Is(err, fault.ErrCorrupt) {
			sink.Lose(keys.Key())
		} else if err != nil {
			return err
		} else if err := sink.Apply(record.Op{Kind: record.Put, Key: keys.Key(), Value: value}); err != nil {
			return err
		}
	}
	if !errors.Is(keys.Err(), fault.ErrCorrupt) {
		return keys.Err()
	}
	sink.Lost.Add(span)
	return nil
}
