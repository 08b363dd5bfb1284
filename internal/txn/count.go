package txn

import (
	"bytes"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/record"
)

// CountStored returns the number of keys in a span that is not empty, with those that have expired.
// The transaction reads one moment.
func (tx *Tx) CountStored(span record.Span) (int64, error) {
	if tx.kind == update {
		tx.intent.Reads.Add(span)
	}
	return tx.count(tx.appendWriteSets(nil, span), span)
}

// count counts the keys of a span as seen through some write sets. It first counts beneath the top set,
// in the gaps between that set's range deletes. It then corrects for the set's writes of single keys.
func (tx *Tx) count(sets writeSets, span record.Span) (total int64, err error) {
	if len(sets) == 0 {
		return tx.reader.Count(span)
	}
	top, beneath := sets[0], sets[1:]
	for rest := span; ; {
		gap := rest
		deleted, found := top.Deleted().From(rest.Low)
		found = found && deleted.Overlaps(rest)
		if found {
			gap.High = deleted.Low
		}
		if !found || bytes.Compare(gap.Low, gap.High) < 0 {
			count, err := tx.count(beneath, gap)
			if err != nil {
				return 0, err
			}
			total += count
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

func (tx *Tx) has(sets writeSets, key []byte) (bool, error) {
	if op, found := sets.get(key); found {
		return op.Kind != record.Delete, nil
	}
	_, err := tx.reader.Stat(key)
	if errors.Is(err, fault.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}
