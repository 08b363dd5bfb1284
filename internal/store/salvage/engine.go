package salvage

import (
	"context"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
)

// ReadEngine is Read for a store that opens, and whose index is intact and has that many leaves. It
// passes over the leaves and the values that are damaged.
func ReadEngine(ctx context.Context, e *engine.Engine, leaves int64, sink *Sink) error {
	var done int64
	for span, err := range e.LeafSpans {
		if err != nil {
			return err
		}
		done++
		sink.Progress("leaves", done, leaves)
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
		} else if err := sink.Engine.Install(record.Op{Kind: record.Put, Key: keys.Key(), Value: value}); err != nil {
			return err
		}
	}
	if !errors.Is(keys.Err(), fault.ErrCorrupt) {
		return keys.Err()
	}
	sink.Lost.Add(span)
	return nil
}
