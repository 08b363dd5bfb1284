package txn

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
)

// validate gives ErrConflict if a key that tx has read has been written since. The
// intent of tx is held, so no other commit has those keys half installed. It closes the cut of tx.
func (tx *Tx) validate() error {
	// After this, the transaction has no use for its cut. Left open, the cut would
	// make its own writes keep undo records.
	defer tx.cutReader.Close()
	for span := range tx.intent.Reads.All {
		if err := tx.validateSpan(span); err != nil {
			return err
		}
	}
	return nil
}

// validateSpan asks the undo records whether a key of span has been written. Where they cannot
// tell, it compares the records at the cut with the present ones. A write that has left the records
// as they were cannot have changed what the transaction does.
func (tx *Tx) validateSpan(span record.Span) error {
	for {
		change, err := tx.cutReader.FirstChange(span)
		if change == nil {
			return err
		}
		// The writes of an overlay reach the tree after the cut, though tx has seen them.
		if change.Certain && len(appendOverlapping(nil, tx.overlays, change.Keys)) == 0 {
			return fault.ErrConflict
		}
		if err := tx.compare(change.Keys); errors.Is(err, fault.ErrCorrupt) {
			return fault.ErrConflict // The leaf is damaged, but the next attempt may not need it.
		} else if err != nil || change.Keys.Reaches(span.High) {
			return err
		}
		span.Low = change.Keys.High
	}
}

// compare gives ErrConflict unless span holds the records that tx saw at its start.
func (tx *Tx) compare(span record.Span) error {
	then, now := tx.through(tx.overlays).NewIter(span, engine.Passing), tx.reader.Live().NewIter(span, engine.Passing)
	defer then.Close()
	defer now.Close()
	for {
		was, is := then.Next(), now.Next()
		if err := cmp.Or(then.Err(), now.Err()); err != nil || !was && !is {
			return err
		}
		if !bytes.Equal(then.Key(), now.Key()) || !then.Expires().Equal(now.Stored().Expires) || !bytes.Equal(then.Value(), now.Value()) {
			return cmp.Or(then.Err(), now.Err(), fault.ErrConflict)
		}
	}
}
