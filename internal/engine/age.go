package engine

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/minipage"
)

// probationShare is the part of the buffer, as a divisor, that is kept for records
// without heat.
const probationShare = 5

// ageing says what stays of an old mini-page. Cold records always go. Warm ones
// lose heat only while cold ones are scarce, so a stream of records that are used
// once cannot wear down a hot set that fits, however fast it turns the buffer. A hot
// set that is hardly read loses heat all the same.
func (e *Engine) ageing() (minipage.Selection, retention) {
	if e.evictor.recentCold.Load() < int64(len(e.memory))/probationShare || e.evictor.turn.idle.Load() || e.off.Probation {
		return minipage.Cooled, keepCooled
	}
	return minipage.Warm, keepWarm
}

// countCold adds a mini-page of that size, of which warm measures the warm part,
// to the estimate of the cold bytes in the buffer. Each page must be counted once
// for each turn of the buffer, as weight pages if only some are.
func (e *Engine) countCold(size int, warm minipage.Measure, weight int64) {
	recent, window := e.evictor.recentCold.Load(), int64(len(e.memory))
	gained, faded := int64(size-warm.Size+warm.ColdDirty), (recent*int64(size)+window-1)/window
	e.evictor.recentCold.Store(recent + weight*(gained-faded))
	if t := &e.evictor.turn; t.bytes.Add(weight*int64(size)) >= window {
		t.end(e.Counters.Hits.Load()+e.Counters.ScanHits.Load(), e.Counters.Merges.Load())
	}
}

// turn compares what the cache saves with what it costs, over a turn of the buffer.
type turn struct {
	bytes        atomic.Int64
	hits, merges atomic.Uint64 // at its start
	// idle says that merges took more I/O than hits saved, so that the room of warm
	// records would be better spent on absorbing writes.
	idle atomic.Bool
}

func (t *turn) end(hits, merges uint64) {
	t.bytes.Store(0)
	t.idle.Store(hits-t.hits.Swap(hits) < 2*(merges-t.merges.Swap(merges)))
}

// sampleCold counts some of the mini-pages that move without ageing. They are the
// colder ones, since the others are copied on access.
func (e *Engine) sampleCold(mini minipage.Page) {
	const oneIn = 4
	if e.buffer.Crowded() && rand.Uint32N(oneIn) == 0 {
		e.countCold(mini.Used(), mini.Measure(minipage.Warm), oneIn)
	}
}

// worthMerging decides whether to merge an old mini-page that has that many cold
// dirty bytes. A merge costs the same whatever it frees, so pages with less than
// usual go round again and collect more.
func (e *Engine) worthMerging(coldDirty int) bool {
	if coldDirty == 0 || e.config.KeepDirty && e.evictor.excess.Load() <= 0 {
		return false
	}
	usual := e.evictor.usualCold.Load()
	e.evictor.usualCold.Store(usual + (int64(coldDirty)-usual)>>5)
	return int64(coldDirty) >= usual
}

// copyOnAccess moves a mini-page that was used in the copy-on-access region to
// the tail, without its cold records. If those are dirty and worth a merge, it
// leaves the page to the evictor, which merges in batches and keeps what is warm.
func (e *Engine) copyOnAccess(l *leaf) {
	e.retain(l, buffer.Age)
	selection, _ := e.ageing()
	size, m := l.mini.Used(), l.mini.Measure(selection)
	switch {
	case e.worthMerging(m.ColdDirty):
		l.mini.MarkDue()
	case !m.Empty && e.adopt(l, l.mini, selection, m.Size, 0, buffer.Normal) == 0:
		e.Counters.CopiesOnAccess.Add(1)
		e.countCold(size, m, 1)
		if m.Size < size {
			e.Counters.Evictions.Add(1)
		}
	}
}
