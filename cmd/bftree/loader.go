package main

import (
	"bytes"
	"cmp"
	"context"
	"sync/atomic"

	"github.com/gobftree/go-bftree/bftree"
)

// loader stores a feed's records in their order, so that what is stored is
// always a first part of the input.
type loader struct {
	feed     *feed
	stored   atomic.Int64
	lastLine int
	repeats  int64 // records that replaced one of the same load; counted in a new store only
}

// store takes the feed from its current record. It returns the tree's errors;
// those of the input stay in the feed.
func (l *loader) store(ctx context.Context, tree *bftree.Tree) error {
	existing, err := countKeys(ctx, tree, 1)
	if err != nil {
		return err
	}
	if existing == 0 && l.feed.valid {
		if err := tree.BulkLoad(l.whileAscending); err != nil || !l.feed.valid {
			return err
		}
	}
	for l.feed.valid {
		if err := tree.Put(l.feed.record.Key, l.feed.record.Value); err != nil {
			return err
		}
		l.advance()
	}
	if existing > 0 || l.feed.err != nil {
		return nil
	}
	// Many repeats mean a wrong key column. One scan finds them for much less
	// than a lookup before each Put would cost.
	keys, err := countKeys(ctx, tree, l.stored.Load())
	if ctx.Err() == nil {
		l.repeats = l.stored.Load() - keys
	}
	return err
}

// whileAscending yields as much as BulkLoad can take, which is all of a dump.
func (l *loader) whileAscending(yield func(key, value []byte) bool) {
	var previous []byte
	for l.feed.valid && bytes.Compare(previous, l.feed.record.Key) < 0 {
		if !yield(l.feed.record.Key, l.feed.record.Value) {
			return
		}
		previous = append(previous[:0], l.feed.record.Key...)
		l.advance()
	}
}

func (l *loader) advance() {
	l.lastLine = l.feed.record.Line
	l.stored.Add(1)
	l.feed.next()
}

// countKeys counts up to a limit. Cancellation cuts it short, but never to zero.
func countKeys(ctx context.Context, tree *bftree.Tree, limit int64) (int64, error) {
	it := tree.NewIter(bftree.Range{})
	var count int64
	for count < limit && it.Next() {
		if count++; ctx.Err() != nil {
			break
		}
	}
	return count, cmp.Or(it.Err(), it.Close())
}
