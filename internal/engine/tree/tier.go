package tree

import (
	"log/slog"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/fasttier"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/minipage"
)

// The fast tier stands in for a leaf on disk, never for its mini-page. A newer write
// is either in the mini-page, which is searched first, or has been merged, which gave
// the leaf a location for which the tier has no old values. No package above this one
// knows whether there is a tier.

// AddTier gives the tree a fast tier in file. It comes before any user's call, and
// the tier is to be closed after Drain.
func (t *Tree) AddTier(file vfs.PageFile, size int64, logger *slog.Logger) *fasttier.Tier {
	t.tier = fasttier.New(file, size, &t.Counters.LeafPayload, logger)
	return t.tier
}

func (l *Leaf) forTier(span record.Span) fasttier.Leaf {
	return fasttier.Leaf{ID: l.ID, At: l.disk.Location, Span: span}
}

// Demote offers the tier the warm records of a mini-page that is about to lose heat
// or be evicted.
func (t *Tree) Demote(l *Leaf) {
	if t.tier != nil && disk.SlotsAt(l.disk.Location) != 0 {
		t.tier.RecordCachedUses(l.ID, l.disk.Location, l.Mini)
	}
}

// dropFromTier tells the tier that a leaf gives up its id.
func (t *Tree) dropFromTier(l *Leaf) {
	if t.tier != nil {
		t.tier.RecordDrop(l.ID)
	}
}

// moveTierEntries hands what the tier holds of the old leaves of a Replace over to
// the leaves that take their records.
func (t *Tree) moveTierEntries(run []Leaf, old []record.Span, contents []Contents) {
	if t.tier == nil {
		return
	}
	if contents[0].Parked { // The one old leaf was damaged.
		t.dropFromTier(&run[0])
		return
	}
	successor := func(i int) fasttier.Leaf {
		return fasttier.Leaf{ID: run[i].ID, At: contents[i].Disk.Location, Span: contents[i].Span}
	}
	for i := range contents {
		for source, span := range old {
			if page := contents[i].records(); page != nil && span.Overlaps(contents[i].Span) {
				t.tier.RecordRewrite(successor(i), page, run[source].ID, span)
			}
		}
	}
	for i := 0; i < len(old) && len(run) > 1; i++ {
		if i < len(contents) {
			t.tier.RecordSpanChange(successor(i))
		} else {
			t.dropFromTier(&run[i])
		}
	}
}

// records returns a page with all records of the contents, or nil if there are none.
func (c *Contents) records() minipage.Page {
	if c.Written != nil {
		return c.Written
	}
	return c.Mini
}
