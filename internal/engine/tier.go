package engine

import (
	"log/slog"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/fasttier"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/leaffile"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/minipage"
)

// The fast tier stands in for a leaf on disk, never for its mini-page. A newer
// write is either in the mini-page, which is searched first, or has been merged,
// which gave the leaf a location for which the tier has no old values.

// AddTier gives the engine a fast tier in file. It may only come before Start, and
// the tier is to be closed after Shutdown.
func (e *Engine) AddTier(file vfs.PageFile, size int64, logger *slog.Logger) *fasttier.Tier {
	e.tier = fasttier.New(file, size, &e.Counters.LeafPayload, logger)
	return e.tier
}

func (l *leaf) forTier(span index.Span) fasttier.Leaf {
	return fasttier.Leaf{ID: l.id, At: l.disk.Location, Span: span}
}

// prefetch is what has been read ahead of need, from either device.
type prefetch struct {
	leaffile.ReadBatch
	fast fasttier.Batch
}

func (p *prefetch) reset() {
	p.Reset()
	p.fast.Reset()
}

func (p *prefetch) pages() int { return p.Len() + p.fast.Len() }

// parts returns the batch of each device. P may be nil.
func (p *prefetch) parts() (*leaffile.ReadBatch, *fasttier.Batch) {
	if p == nil {
		return nil, nil
	}
	return &p.ReadBatch, &p.fast
}

// planGet adds to ahead what a miss of key in the latched leaf will read.
func (e *Engine) planGet(l *leaf, key []byte, ahead *prefetch) {
	if e.tier == nil || !e.tier.PlanGet(l.id, key, &ahead.fast) {
		ahead.Add(l.disk.Location)
	}
}

// planScan adds to a view's read-ahead what it will read of the latched leaf.
func (e *Engine) planScan(l *leaf, v *view) {
	if e.tier == nil || !v.tiered || !e.tier.PlanScan(l.id, &v.ahead.fast) {
		v.ahead.Add(l.disk.Location)
	}
}

// fetch reads what has been planned, between Enter and Leave.
func (e *Engine) fetch(ahead *prefetch) {
	if ahead.fast.Len() > 0 {
		e.tier.ReadAll(&ahead.fast)
	}
	e.leaves.ReadAll(&ahead.ReadBatch)
}

// A finding is what a file says of a key.
type finding struct {
	page  minipage.Page
	whole bool // the page is the leaf, and not just the one record
	place int
	found bool
}

// readForGet looks for key on disk, in the latched leaf whose fences are s.span.
func (e *Engine) readForGet(l *leaf, key []byte, ahead *prefetch, s *scratch) (f finding, err error) {
	slow, fast := ahead.parts()
	if e.tier != nil {
		if f.page, f.whole = e.tier.Get(l.forTier(s.span), key, fast, s.slot); f.page != nil {
			f.place, f.found = f.page.Search(key)
			return f, nil
		}
	}
	if f.page, err = e.readLeaf(l, s.span, slow, s.slot); err != nil {
		return f, err
	}
	f.whole = true
	// A leaf that a cut has saved may be an old version, which must not oust the new.
	if f.place, f.found = f.page.Search(key); f.found && e.tier != nil && l.entry != nil {
		e.tier.NoteGet(l.forTier(s.span), key, f.page, f.place)
	}
	return f, nil
}

// ofOneRecord narrows a promotion to what a page of one record allows.
func (e *Engine) ofOneRecord(what promotion) promotion {
	if what == nothing || e.traits.WholeLeaves {
		return nothing
	}
	return oneRecord
}

// readForScan is readLeaf for a view.
func (e *Engine) readForScan(l *leaf, v *view, slot []byte) (minipage.Page, error) {
	if e.tier == nil || !v.tiered {
		return e.readLeaf(l, v.span, &v.ahead.ReadBatch, slot)
	}
	if page := e.tier.Scan(l.forTier(v.span), &v.ahead.fast, slot); page != nil {
		return page, nil
	}
	page, err := e.readLeaf(l, v.span, &v.ahead.ReadBatch, slot)
	if err == nil && l.entry != nil {
		e.tier.NoteScan(l.forTier(v.span), page)
	}
	return page, err
}

// retain shows the tier a mini-page, if action is about to cool or evict it.
func (e *Engine) retain(l *leaf, action buffer.Action) {
	if e.tier == nil || l.disk.Slot == 0 || action == buffer.Move {
		return
	}
	if selection, _ := e.ageing(); action != buffer.Age || selection == minipage.Cooled {
		e.tier.Retain(l.id, l.disk.Location, l.mini)
	}
}

// carry has what the tier holds of a job's old leaves, the first of its run, follow
// their records into the parts. Each part has its id by now.
func (w *workshop) carry(j *job, old int, resident bool) {
	tier := w.engine.tier
	if tier == nil {
		return
	}
	for i := range j.parts {
		p := &j.parts[i]
		page := p.mini
		if !resident && p.disk.Records > 0 {
			page = w.writes.Page(p.write)
		}
		for source := range old {
			if span := j.spanOf(source); page != nil && span.Overlaps(p.span) {
				tier.Carry(j.partForTier(i), page, j.run[source].id, span)
			}
		}
	}
	for i := 0; i < old && len(j.run) > 1; i++ {
		if i < len(j.parts) {
			tier.Refence(j.partForTier(i))
		} else {
			tier.Drop(j.run[i].id)
		}
	}
}

func (j *job) partForTier(i int) fasttier.Leaf {
	return fasttier.Leaf{ID: j.run[i].id, At: j.parts[i].disk.Location, Span: j.parts[i].span}
}

// tendTier takes part in the tier's work, if any is due. The caller holds no latch.
func (e *Engine) tendTier() {
	if e.tier != nil && e.tier.Due() && e.Enter() == nil {
		defer e.Leave()
		e.tier.Work()
	}
}
