package reshape

import (
	"bytes"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// mergeBatch is the most mini-pages that are merged in one round of I/O. Their latches
// are held meanwhile.
const mergeBatch = 32

// prefetchDistance is how many victims ahead the page table is prefetched.
const prefetchDistance = 4

// Evict is the buffer's Evictor: it moves or frees the blocks of victims.
func (r *Reshaper) Evict(victims []buffer.Victim) error {
	for _, v := range victims { // Cached values go first, since a merge may fail.
		if valuecache.Owns(v) {
			r.extents.Evict(v)
		}
	}
	b := r.newRebuilder()
	defer b.finish()
	for i, v := range victims {
		if ahead := i + prefetchDistance; ahead < len(victims) && !valuecache.Owns(victims[ahead]) {
			r.leaves.Prefetch(mapping.PageID(victims[ahead].Owner))
		}
		if valuecache.Owns(v) {
			continue
		}
		var l leaf.Leaf
		if err := b.latchForMerge(&l, mapping.PageID(v.Owner)); err != nil {
			return err
		}
		if l.Block() != v.Block {
			l.Unlatch()
		} else if keep, merge := r.cache.Evict(&l, v.Action); merge {
			j := b.newJob(&l, l.Mini.Low())
			j.keep = keep
			if r.cache.Steady() {
				b.tighten(j)
			}
		} else {
			l.Unlatch()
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

// Rewrite merges and writes each leaf of span for which wanted returns true, and keeps what was cached.
// It passes over leaves whose node is not in memory. It stops after a few rounds of I/O, or after about
// budget bytes of mini-pages. It returns the key at which to go on, which is empty at the end.
func (r *Reshaper) Rewrite(span record.Span, budget int, wanted func(*leaf.Leaf) bool) (next []byte, err error) {
	b := r.newRebuilder()
	defer b.finish()
	s := leaf.NewScratch()
	defer s.Release()
	seen, cached := 0, 0
	for from := range s.Walk(span) {
		if seen == 8*mergeBatch || cached > budget {
			return bytes.Clone(from), b.flushMerges()
		}
		seen++
		var l leaf.Leaf
		if latched, err := b.latchIfLoaded(&l, from, &s.Span); err != nil {
			return nil, err
		} else if latched && wanted(&l) {
			cached += len(l.Mini)
			b.newJob(&l, from).keep = cache.KeepAll
		} else if latched {
			l.Unlatch()
		}
	}
	return nil, b.flushMerges()
}

// latchIfLoaded is latchForMerge of the leaf for key, unless a stub stands in the way. It writes the
// fences of the leaf or the stub to fences.
func (b *rebuilder) latchIfLoaded(l *leaf.Leaf, key []byte, fences *record.Span) (latched bool, err error) {
	for {
		id, stub := b.tree.Root().Locate(key, record.Forward, fences)
		if latched && stub == nil && id == l.ID {
			return true, nil
		} else if latched {
			l.Unlatch()
		}
		if stub != nil {
			return false, nil
		}
		if err := b.latchForMerge(l, id); err != nil {
			return false, err
		}
		latched = true
	}
}

// latchForMerge latches one more leaf for a round of merges. Waiting is not allowed while other latches
// are held. So if the latch is taken, latchForMerge finishes the round before it waits.
func (b *rebuilder) latchForMerge(l *leaf.Leaf, id mapping.PageID) error {
	if len(b.jobs) < mergeBatch && b.leaves.TryLatch(l, id) {
		return nil
	}
	if err := b.flushMerges(); err != nil {
		return err
	}
	return b.leaves.Latch(l, id, leaf.Exclusive)
}

// flushMerges carries out the round's jobs, and releases their latches.
func (b *rebuilder) flushMerges() error {
	err := b.write(buffer.Reclaiming)
	for ; errors.Is(err, fault.ErrCorrupt) && b.guard.Err() == nil; err = b.write(buffer.Reclaiming) {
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
