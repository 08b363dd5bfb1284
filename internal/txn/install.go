package txn

import (
	"iter"
	"slices"

	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

// install puts published writes in the tree. It may be repeated after a failure.
func (m *Manager) install(intent *commit.Intent) error {
	for whole := range intent.Writes.Deleted().All {
		for part := range unwrittenParts(&intent.Writes, whole) {
			if err := m.engine.DeleteRange(part, whole); err != nil {
				return err
			}
		}
	}
	for op := range intent.Writes.Within(record.Span{}) {
		if err := m.engine.Install(op, intent.Unseen); err != nil {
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
