package tree

import (
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/fasttier"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/minipage"
)

// Record is the result of looking for a key on disk.
type Record struct {
	Page minipage.Page
	// Whole says that Page is the leaf. The fast tier may give just the one record.
	Whole bool
	Index int
	Found bool
}

// ReadRecord looks for key on disk, in a latched leaf whose fences are s.Span. Ahead
// may be nil.
func (t *Tree) ReadRecord(l *Leaf, key []byte, ahead *ReadAhead, s *Scratch) (r Record, err error) {
	if t.tier != nil {
		if r.Page, r.Whole = t.tier.Get(l.forTier(s.Span), key, ahead.fromTier(), s.slot); r.Page != nil {
			r.Index, r.Found = r.Page.Search(key)
			return r, nil
		}
	}
	if r.Page, err = t.ReadLeaf(l, s.Span, ahead, s); err != nil {
		return r, err
	}
	r.Whole = true
	// A past leaf must not displace the present one from the tier.
	if r.Index, r.Found = r.Page.Search(key); r.Found && t.tier != nil && !l.Past {
		t.tier.RecordGet(l.forTier(s.Span), key, r.Page, r.Index)
	}
	return r, nil
}

// ReadForScan is ReadLeaf for a user's iterator, whose leaves the fast tier may hold.
func (t *Tree) ReadForScan(l *Leaf, span record.Span, ahead *ReadAhead, s *Scratch) (minipage.Page, error) {
	if t.tier != nil {
		if page := t.tier.Scan(l.forTier(span), ahead.fromTier(), s.slot); page != nil {
			return page, nil
		}
	}
	page, err := t.ReadLeaf(l, span, ahead, s)
	if err == nil && t.tier != nil && !l.Past {
		t.tier.RecordScan(l.forTier(span), page)
	}
	return page, err
}

// ReadLeaf returns the page in a latched leaf's slot, whose fences must be span. It
// takes the page from ahead, which may be nil, or else reads it into s.
func (t *Tree) ReadLeaf(l *Leaf, span record.Span, ahead *ReadAhead, s *Scratch) (page minipage.Page, err error) {
	if ahead != nil {
		// A read made without the latch may have met a reused slot: then read again.
		page, _ = t.Pages.Lookup(&ahead.leaves, l.disk.Location)
	}
	if page == nil {
		if page, err = t.Pages.ReadLeaf(l.disk.Location, s.slot); err != nil {
			return nil, DamageIn(span, err)
		}
	}
	return page, t.CheckFences(l, page, span)
}

// CheckFences checks that the page read from a leaf's slot has the fences span.
func (t *Tree) CheckFences(l *Leaf, page minipage.Page, span record.Span) error {
	if !page.HasFences(span.Low, span.High) {
		return DamageIn(span, t.Pages.Corrupt(l.disk.Slot, "the leaf's fences differ from the index"))
	}
	return nil
}

// ReadAhead is pages that are read together, before they are needed and with no
// latch held. Its zero value is empty.
type ReadAhead struct {
	leaves disk.ReadBatch
	tier   fasttier.Batch
}

// Reset empties a.
func (a *ReadAhead) Reset() {
	a.leaves.Reset()
	a.tier.Reset()
}

// Len returns the number of pages.
func (a *ReadAhead) Len() int { return a.leaves.Len() + a.tier.Len() }

func (a *ReadAhead) fromTier() *fasttier.Batch {
	if a == nil {
		return nil
	}
	return &a.tier
}

// PlanLeaf adds to ahead what ReadLeaf will read of a latched leaf.
func (t *Tree) PlanLeaf(l *Leaf, ahead *ReadAhead) { ahead.leaves.Add(l.disk.Location) }

// PlanRecord adds to ahead what ReadRecord will read of a latched leaf.
func (t *Tree) PlanRecord(l *Leaf, key []byte, ahead *ReadAhead) {
	if t.tier == nil || !t.tier.PlanGet(l.ID, key, &ahead.tier) {
		t.PlanLeaf(l, ahead)
	}
}

// PlanScan adds to ahead what ReadForScan will read of a latched leaf.
func (t *Tree) PlanScan(l *Leaf, ahead *ReadAhead) {
	if t.tier == nil || !t.tier.PlanScan(l.ID, &ahead.tier) {
		t.PlanLeaf(l, ahead)
	}
}

// Fetch reads what has been planned. The caller has entered the guard.
func (t *Tree) Fetch(ahead *ReadAhead) {
	if ahead.tier.Len() > 0 {
		t.tier.ReadAll(&ahead.tier)
	}
	t.Pages.ReadAll(&ahead.leaves)
}
