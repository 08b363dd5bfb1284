package leaf

import (
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/fasttier"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/minipage"
)

// The fast tier stands in for a leaf on disk, never for its mini-page. A newer write
// is either in the mini-page, which is searched first, or has been merged, which gave
// the leaf a location for which the tier has no old values.

// ReadResult is the result of looking for a key on disk.
type ReadResult struct {
	Page minipage.Page
	// Whole says that Page is the leaf. The fast tier may give just the one record.
	Whole bool
	Index int // of the record in Page, if Found
	Found bool
}

// ReadRecord looks for key in the fast tier, and then in the leaf's slot. The leaf's fences are
// s.Span. The argument ahead may be nil.
func (l *Leaf) ReadRecord(key []byte, ahead *ReadAhead, s *Scratch) (r ReadResult, err error) {
	tier := l.table.tier
	if tier != nil {
		r.Page, r.Whole = tier.Get(l.forTier(s.Span), key, ahead.fromTier(), s.slot)
		if r.Page != nil {
			r.Index, r.Found = r.Page.Search(key)
			return r, nil
		}
	}
	r.Page, err = l.Read(s.Span, ahead, s)
	if err != nil {
		return r, err
	}
	r.Whole = true
	r.Index, r.Found = r.Page.Search(key)
	if r.Found && tier != nil && !l.Past { // A past leaf must not displace the present one.
		tier.RecordGet(l.forTier(s.Span), key, r.Page, r.Index)
	}
	return r, nil
}

// ReadForScan is Read for a user's iterator, whose leaves the fast tier may hold.
func (l *Leaf) ReadForScan(span record.Span, ahead *ReadAhead, s *Scratch) (minipage.Page, error) {
	tier := l.table.tier
	if tier != nil {
		if page := tier.Scan(l.forTier(span), ahead.fromTier(), s.slot); page != nil {
			return page, nil
		}
	}
	page, err := l.Read(span, ahead, s)
	if err == nil && tier != nil && !l.Past {
		tier.RecordScan(l.forTier(span), page)
	}
	return page, err
}

// Read returns the page in the leaf's slot, whose fences must be span. It takes the page from
// ahead, which may be nil, or else reads the page into s.
func (l *Leaf) Read(span record.Span, ahead *ReadAhead, s *Scratch) (page minipage.Page, err error) {
	file := l.table.file
	if ahead != nil {
		// A read made without the latch may have met a reused slot: then read again.
		page, _ = file.Lookup(&ahead.leaves, l.disk.Location)
	}
	if page == nil {
		page, err = file.ReadLeaf(l.disk.Location, s.slot)
	}
	return page, l.verify(page, span, err)
}

// Fetched is Read of a page that was planned and fetched while the leaf was latched.
func (l *Leaf) Fetched(span record.Span, ahead *ReadAhead) (minipage.Page, error) {
	page, err := l.table.file.Lookup(&ahead.leaves, l.disk.Location)
	return page, l.verify(page, span, err)
}

func (l *Leaf) verify(page minipage.Page, span record.Span, readErr error) error {
	if readErr == nil && !page.HasFences(span.Low, span.High) {
		readErr = l.table.file.Corrupt(l.disk.Slot, "the leaf's fences differ from the index")
	}
	return keyspace.DamageIn(span, readErr)
}

// ReadAhead is pages that are read together, before they are needed. Its zero value is empty.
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

// Plan adds what l.Read will read.
func (a *ReadAhead) Plan(l *Leaf) { a.leaves.Add(l.disk.Location) }

// PlanRecord adds what l.ReadRecord will read.
func (a *ReadAhead) PlanRecord(l *Leaf, key []byte) {
	if tier := l.table.tier; tier == nil || !tier.PlanGet(l.ID, key, &a.tier) {
		a.Plan(l)
	}
}

// PlanScan adds what l.ReadForScan will read.
func (a *ReadAhead) PlanScan(l *Leaf) {
	if tier := l.table.tier; tier == nil || !tier.PlanScan(l.ID, &a.tier) {
		a.Plan(l)
	}
}

// Fetch reads what has been planned. The caller has entered the guard.
func (t *Table) Fetch(ahead *ReadAhead) {
	if ahead.tier.Len() > 0 {
		t.tier.ReadAll(&ahead.tier)
	}
	t.file.ReadAll(&ahead.leaves)
}

// SetTier gives the leaves a fast tier. It comes before any user's call.
func (t *Table) SetTier(tier *fasttier.Tier) { t.tier = tier }

func (l *Leaf) forTier(span record.Span) fasttier.Leaf {
	return fasttier.Leaf{ID: l.ID, At: l.disk.Location, Span: span}
}

// Demote offers the fast tier the warm records of a mini-page that is about to lose heat
// or be evicted.
func (l *Leaf) Demote() {
	if tier := l.table.tier; tier != nil && disk.SlotsAt(l.disk.Location) != 0 {
		tier.RecordCachedUses(l.ID, l.disk.Location, l.Mini)
	}
}

// DropFromTier tells the fast tier that the leaf's id will stand for other records.
func (l *Leaf) DropFromTier() {
	if tier := l.table.tier; tier != nil {
		tier.RecordDrop(l.ID)
	}
}

// Tier returns the fast tier, or nil.
func (t *Table) Tier() *fasttier.Tier { return t.tier }
