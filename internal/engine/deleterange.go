package engine

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/batch"
	"github.com/gobftree/go-bftree/internal/index"
)

// deleteRange deletes the keys in doomed, as a part of a batch. A leaf that lies
// inside is emptied unread, unless it may have large values to free.
func (e *Engine) deleteRange(doomed index.Span) error {
	var span index.Span
	var sinceTidy []byte // a key of the first leaf emptied since the last join
	emptied := 0
	for from := bytes.Clone(doomed.Low); ; from = append(from[:0], span.High...) {
		if err := e.Err(); err != nil {
			return err
		}
		var l leaf
		e.latch(&l, from, exclusive)
		e.locate(from, &span)
		unread := doomed.Covers(span) && !l.disk.HasLarge
		if unread {
			e.empty(&l, e.cuts.Preserve(l.id, l.entry, l.mini))
		}
		l.unlatch(exclusive)
		e.relieveCuts()

		if !unread {
			if err := e.deleteEach(from, lower(span.High, doomed.High)); err != nil {
				return err
			}
		} else if emptied++; emptied == 1 {
			sinceTidy = bytes.Clone(from)
		}
		last := len(span.High) == 0 || !index.Below(span.High, doomed.High)
		if emptied == maxRun-1 || emptied > 0 && (last || !unread) {
			e.tidy(sinceTidy)
			emptied = 0
		}
		if last {
			return nil
		}
	}
}

// lower returns the lower of two high fences.
func lower(a, b []byte) []byte {
	if len(a) > 0 && index.Below(a, b) {
		return a
	}
	return b
}

// deleteEach deletes the keys from low up to high one by one.
func (e *Engine) deleteEach(low, high []byte) error {
	it := (&Reader{engine: e, inBatch: true}).NewIter(index.Span{Low: low, High: high}, KeysOnly)
	defer it.Close()
	for it.Next() {
		op := batch.Op{Kind: batch.Delete, Key: it.Key()}
		if err := e.writeRecord(&change{op: op, inBatch: true, unlogged: true}); err != nil {
			return err
		}
	}
	return it.Err()
}
