package engine

import (
	"bytes"
	"math"
	"sync"
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

type evictor struct {
	evict   buffer.Evictor
	wake    chan struct{}
	running sync.WaitGroup
	// usualCold is a moving average of the cold dirty bytes in an old mini-page.
	usualCold atomic.Int64
	// recentCold is the cold bytes in about the last buffer's worth of them.
	recentCold atomic.Int64
	turn       turn
	// excess is the bytes of changes that must yet be merged despite KeepDirty.
	excess atomic.Int64
	wear   wear
}

func (v *evictor) init(e *Engine) {
	v.evict, v.wake = e.evict, make(chan struct{}, 1)
	v.excess.Store(math.MaxInt64) // During recovery, only changes can fill the buffer.
}

// leastSpare is room enough for a small buffer to stay out of shortage.
const leastSpare = 128 << 10

// measureExcess ends the recovery of a KeepDirty engine. Its changes grow no more,
// so once they leave the buffer some room, cached records can make all the rest.
func (e *Engine) measureExcess() {
	size := int64(len(e.memory))
	e.evictor.excess.Store(e.buffer.Usage().Used + max(size/8, leastSpare) - size)
}

// evictAhead keeps some of the buffer free, so that a write seldom waits for I/O.
func (e *Engine) evictAhead() {
	for ; !e.closed.Load(); <-e.evictor.wake {
		for e.mergeWhenDue(); e.buffer.Low() && e.Err() == nil && !e.closed.Load(); e.mergeWhenDue() {
			if err := e.reclaim(0); err != nil {
				_ = e.Fail(err) // The next write reports it.
			}
		}
	}
}

// evict implements buffer.Evictor.
func (e *Engine) evict(victims []buffer.Victim) error {
	w := getWorkshop(e)
	defer w.put()
	for _, v := range victims {
		var l leaf
		if err := w.latchNext(&l, mapping.PageID(v.Owner)); err != nil {
			return e.Fail(err)
		}
		if l.entry.Block() != v.Block {
			l.unlatch(exclusive)
		} else if keep, merge := e.displace(&l, v.Action); merge {
			w.addMerge(&l, l.mini.Low(), keep)
		} else {
			l.unlatch(exclusive)
		}
	}
	if err := w.flush(); err != nil {
		return e.Fail(err)
	}
	// A merge may reveal that blind deletes have all but emptied a leaf.
	for _, key := range w.sparse {
		e.tidy(key)
	}
	e.relieveCuts()
	e.tendTier()
	return nil
}

// displace does what it can of an action without I/O. It reports whether the
// mini-page must be merged instead, and what to keep cached then.
func (e *Engine) displace(l *leaf, action buffer.Action) (keep retention, merge bool) {
	e.retain(l, action)
	selection, m := minipage.All, minipage.Measure{Size: l.mini.Used()}
	switch action {
	case buffer.Move:
		e.sampleCold(l.mini)
	case buffer.Age:
		selection, keep = e.ageing()
		m = l.mini.Measure(selection)
		if e.countCold(l.mini.Used(), m, 1); l.mini.Due() || e.worthMerging(m.ColdDirty) {
			e.Counters.Evictions.Add(1)
			return keep, true
		}
	case buffer.DropClean:
		if l.mini.Dirty() > 0 && l.mini.Dirty() == l.mini.Len() {
			return keepNone, false
		}
		selection, m = minipage.Changes, l.mini.Measure(minipage.Changes)
	}
	shed := m.Size < l.mini.Used()
	moved := action != buffer.Evict && !m.Empty && e.adopt(l, l.mini, selection, m.Size, 0, buffer.Reclaiming) == 0
	if shed || !moved {
		e.Counters.Evictions.Add(1)
	}
	if !moved && l.mini.Dirty() == 0 {
		e.detach(l)
	}
	return keepNone, !moved && l.mini != nil
}

// mergeBatch is the most mini-pages that are merged in one round of I/O. Their
// latches are held meanwhile.
const mergeBatch = 32

// latchNext latches one more leaf for a round of merges. It may not wait while it
// holds others, so if need be it finishes the round first.
func (w *workshop) latchNext(l *leaf, id mapping.PageID) error {
	entry := w.engine.table.Entry(id)
	if len(w.jobs) == mergeBatch || !entry.TryLock() {
		if err := w.flush(); err != nil {
			return err
		}
		entry.Lock()
	}
	l.hold(id, entry)
	w.engine.open(l)
	return nil
}

// addMerge adds the latched leaf for key to the round.
func (w *workshop) addMerge(l *leaf, key []byte, keep retention) {
	j := w.newJob(l, key)
	j.keep = keep
	if e := w.engine; e.config.KeepDirty && l.mini != nil {
		e.evictor.excess.Add(-int64(l.mini.ChangesSize()))
	}
}

// flush merges the leaves of the round, and lets go of their latches.
func (w *workshop) flush() error {
	err := w.write(buffer.Reclaiming)
	for i := range w.jobs {
		j := &w.jobs[i]
		if err == nil && j.hadTombstones && j.run[0].sparse() {
			w.sparse = append(w.sparse, bytes.Clone(j.fences[0]))
		}
		j.unlatch()
	}
	w.reset()
	return err
}
