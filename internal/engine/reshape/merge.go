package reshape

import (
	"bytes"
	"errors"
	"math"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// mergeBatch is the most mini-pages that are merged in one round of I/O. Their latches
// are held meanwhile.
const mergeBatch = 32

// prefetchDistance is how many victims ahead the page table is prefetched.
const prefetchDistance = 4

// Evict frees the blocks of those victims that are mini-pages.
func (r *Reshaper) Evict(victims []buffer.Victim) error {
	b := r.newRebuilder()
	defer b.finish()
	for i, v := range victims {
		if ahead := i + prefetchDistance; ahead < len(victims) && !valuecache.Owns(victims[ahead]) {
			r.tree.PrefetchEntry(mapping.PageID(victims[ahead].Owner))
		}
		if valuecache.Owns(v) {
			continue
		}
		var l tree.Leaf
		if err := b.latchForMerge(&l, mapping.PageID(v.Owner)); err != nil {
			return err
		}
		if l.Block() != v.Block {
			l.Unlatch(tree.Exclusive)
		} else if keep, merge := r.cache.Evict(&l, v.Action); merge {
			j := b.newJob(&l, l.Mini.Low())
			if j.keep = keep; r.cache.Steady() {
				b.tighten(j)
			}
		} else {
			l.Unlatch(tree.Exclusive)
		}
	}
	if err := b.flushMerges(); err != nil {
		return err
	}
	// A merge may reveal that blind deletes have all but emptied a leaf.
	for _, key := range b.underfull {
		r.Rebalance(key)
	}
	return nil
}

// Rewrite merges and writes each leaf of span for which wanted returns true, and keeps what
// was cached. It passes over leaves whose node is not in memory. It stops after a few rounds
// of I/O or about budget bytes of mini-pages, and returns the key at which to go on, or none at
// the end.
func (r *Reshaper) Rewrite(span record.Span, budget int, wanted func(*tree.Leaf) bool) (next []byte, err error) {
	b := r.newRebuilder()
	defer b.finish()
	var fences record.Span
	next = bytes.Clone(span.Low)
	for seen, cached := 0, 0; seen < 8*mergeBatch && cached <= budget; seen++ {
		id, stub := r.tree.Root().Locate(next, record.Forward, &fences)
		if stub == nil {
			var l tree.Leaf
			if err := b.latchForMerge(&l, id); err != nil {
				return nil, err
			}
			if id, stub = r.tree.Root().Locate(next, record.Forward, &fences); stub != nil || id != l.ID {
				l.Unlatch(tree.Exclusive)
				seen--
				continue
			}
			if wanted(&l) {
				cached += len(l.Mini)
				b.newJob(&l, next).keep = cache.KeepAll
			} else {
				l.Unlatch(tree.Exclusive)
			}
		}
		if fences.Reaches(span.High) {
			return nil, b.flushMerges()
		}
		next = append(next[:0], fences.High...)
	}
	return next, b.flushMerges()
}

// mergeSpan merges the dirty leaves of one index node. What fails stays dirty.
func (r *Reshaper) mergeSpan(span record.Span) {
	_, _ = r.Rewrite(span, math.MaxInt, (*tree.Leaf).Dirty)
}

// latchForMerge latches one more leaf for a round of merges. It may not wait while it
// holds other latches, so if need be it finishes the round first.
func (b *rebuilder) latchForMerge(l *tree.Leaf, id mapping.PageID) error {
	if len(b.jobs) < mergeBatch && b.tree.TryLatchID(l, id) {
		return nil
	}
	err := b.flushMerges()
	if err == nil {
		b.tree.LatchID(l, id, tree.Exclusive)
	}
	return err
}

// flushMerges carries out the round's jobs, and releases their latches.
func (b *rebuilder) flushMerges() error {
	err := b.write(buffer.Reclaiming)
	for ; errors.Is(err, fault.ErrCorrupt) && b.tree.Guard.Err() == nil; err = b.write(buffer.Reclaiming) {
		b.parkFailed()
	}
	for i := range b.jobs {
		if j := &b.jobs[i]; err == nil && j.hadTombstones && Underfull(&j.run[0]) {
			b.underfull = append(b.underfull, bytes.Clone(j.span().Low))
		}
	}
	b.unlatchAll()
	return err
}
