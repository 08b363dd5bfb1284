package txn

import (
	"bytes"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
)

// Count returns the number of keys in span, at one moment.
func (tx *Tx) Count(span record.Span) (count int64, err error) {
	err = tx.AtOneMoment(func(tx *Tx) (err error) {
		if !record.Below(span.Low, span.High) {
			return nil
		}
		if tx.kind == update {
			tx.intent.Reads.Add(span)
		}
		if count, err = tx.count(tx.appendLayers(nil, span), span); err != nil || !tx.manager.engine.HasTables.Load() {
			return err
		}
		// The table's entries are no reads of the transaction's: a write within span conflicts anyway.
		_, err = tx.through(tx.appendLayers(nil, record.Span{})).eachDue(span, func(_, _ []byte, expired bool) bool {
			if expired {
				count--
			}
			return true
		})
		if errors.Is(err, fault.ErrCorrupt) {
			count, err = tx.countByWalking(span)
		}
		return err
	})
	return count, err
}

// countByWalking counts the keys of a span without the table of deadlines, which may be damaged.
func (tx *Tx) countByWalking(span record.Span) (count int64, err error) {
	it := tx.NewIter(span, engine.KeysOnly)
	defer it.Close()
	for it.Next() {
		count++
	}
	return count, it.Err()
}

// count counts the keys of a span under layers, with those that have expired: first those beneath the top layer that
// it does not delete by range, and then the difference that its single keys make.
func (tx *Tx) count(ls layers, span record.Span) (total int64, err error) {
	if len(ls) == 0 {
		return tx.reader.Count(span)
	}
	top, beneath := ls[0], ls[1:]
	for rest := span; ; {
		gap := rest
		deleted, found := top.Deleted().From(rest.Low)
		if found = found && deleted.Overlaps(rest); found {
			gap.High = deleted.Low
		}
		if !found || bytes.Compare(gap.Low, gap.High) < 0 {
			count, err := tx.count(beneath, gap)
			if total += count; err != nil {
				return 0, err
			}
		}
		if !found || deleted.Reaches(rest.High) {
			break
		}
		rest.Low = deleted.High
	}
	for op := range top.Within(span) {
		if op.Kind != record.Delete {
			total++
		}
		if !top.Deleted().Contains(op.Key) {
			if counted, err := tx.has(beneath, op.Key); err != nil {
				return 0, err
			} else if counted {
				total--
			}
		}
	}
	return total, nil
}

func (tx *Tx) has(ls layers, key []byte) (bool, error) {
	if op, found := ls.get(key); found {
		return op.Kind != record.Delete, nil
	}
	_, err := tx.reader.Stat(key)
	if errors.Is(err, fault.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}
