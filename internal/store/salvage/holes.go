package salvage

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A filler fills the holes from leaves and bottom nodes, in the order in which those were written, so
// that the newest version of each key stands. If the checkpoint's slot map can be read, the filler uses
// only the slots in that map. Even such a slot may hold a stale page, and only the page's damaged parent
// could reveal that. So every hole counts as lost.
type filler struct {
	*reader
	current *space.Set // nil if it is not known

	// The pages of a node that have been read, and that follow one another.
	fragment []byte
	isStart  bool
	next     disk.Sequence
}

// A candidate is a page that may concern a hole.
type candidate struct {
	sequence disk.Sequence
	slot     mapping.Slot
}

// maxCandidates bounds the memory of one scan. More candidates take more scans.
const maxCandidates = 1 << 19

func (r *reader) fillHoles() error {
	if r.holes.Len() == 0 {
		return nil
	}
	f := &filler{reader: r, current: r.readCurrent()}
	for from, more := disk.Sequence(0), true; more; {
		var candidates []candidate
		candidates, more = f.oldestFrom(from)
		for i, c := range candidates {
			f.Progress("pages without an index", int64(i+1), int64(len(candidates)))
			if err := f.usePage(c); err != nil {
				return err
			}
			from = c.sequence + 1
		}
		if err := f.ctx.Err(); err != nil {
			return err
		}
	}
	for hole := range f.holes.All {
		f.Lost.Add(hole)
	}
	return f.useFragment()
}

// readCurrent returns the slots of the last checkpoint, or nil.
func (r *reader) readCurrent() *space.Set {
	at := r.header.SlotMap
	var newest disk.Page
	var broken space.Set
	if r.header.State == 0 {
		for p := range r.pages.Scan(disk.HeaderSlots+1, r.slots) {
			r.Progress("headers", int64(p.At.Slot), int64(r.slots))
			switch {
			case r.ctx.Err() != nil:
				return nil
			case p.Err != nil:
				broken.Add(space.One(p.At.Slot))
			case p.Sequence >= newest.Sequence:
				newest = p
			}
		}
		// A slot map is the last thing that a checkpoint writes.
		at = newest.At
		if newest.Kind != disk.SlotMapIndexPage {
			return nil
		}
	}
	slotMap, err := r.pages.ReadSlotMap(at, disk.KeepAll)
	if err != nil {
		return nil
	}
	// A broken slot outside the map may have held a later checkpoint.
	if current := &slotMap.InUse().Set; broken.Minus(current).Len() == 0 {
		return current
	}
	return nil
}

// oldestFrom returns the first candidates from a sequence number on, and whether there are more.
func (f *filler) oldestFrom(from disk.Sequence) (candidates []candidate, more bool) {
	keepOldest := func() {
		slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.sequence, b.sequence) })
		more = more || len(candidates) > maxCandidates
		candidates = candidates[:min(len(candidates), maxCandidates)]
	}
	// The pages after the checkpoint are of writes that the log has, or else that were not durable.
	end := cmp.Or(f.header.NextPage, math.MaxUint64)
	for p := range f.pages.Scan(disk.HeaderSlots+1, f.slots) {
		f.Progress("scan", int64(p.At.Slot), int64(f.slots))
		if f.ctx.Err() != nil {
			return nil, false
		}
		if p.Err != nil || p.Sequence < from || p.Sequence >= end || f.current != nil && !f.current.Has(p.At.Slot) {
			continue
		}
		if leaf := leafIn(p); leaf != nil && f.holes.Overlaps(spanOf(leaf)) || p.Kind == disk.NodePage || p.Kind == disk.ContinuationPage {
			candidates = append(candidates, candidate{p.Sequence, p.At.Slot})
			if len(candidates) == 2*maxCandidates {
				keepOldest()
			}
		}
	}
	keepOldest()
	return candidates, more
}

func leafIn(p disk.Page) minipage.Page {
	if leaf, err := minipage.Parse(p.Contents); err == nil && p.Kind == disk.LeafPage && leaf.CheckOrder() == nil {
		return leaf
	}
	return nil
}

func spanOf(page minipage.Page) record.Span {
	return record.Span{Low: page.Low(), High: page.AppendHigh(nil)}
}

func (f *filler) usePage(c candidate) (err error) {
	for p := range f.pages.Scan(c.slot, c.slot) {
		if p.Err != nil || p.Kind != disk.ContinuationPage || p.Sequence != f.next {
			err, f.isStart = f.useFragment(), p.Kind == disk.NodePage
		}
		if leaf := leafIn(p); leaf != nil && err == nil {
			err = f.replace(spanOf(leaf), leaf, nil)
		} else if p.Err == nil && p.Kind != disk.LeafPage {
			f.fragment, f.next = append(f.fragment, f.pages.ChainBytes(p)...), p.Sequence+1
		}
	}
	return err
}

// useFragment copies the leaves of the node that has been collected.
func (f *filler) useFragment() error {
	first, entries := disk.DecodeFragment(f.fragment, f.isStart)
	f.fragment, f.next = f.fragment[:0], 0
	err := f.copyRecords(nil, first, &f.holes)
	for i := 0; i < len(entries) && err == nil; i++ {
		var high []byte
		if i+1 < len(entries) {
			high = entries[i+1].Low
		}
		err = f.useEntry(&entries[i], high)
	}
	return err
}

// useEntry copies the leaf of an entry. High is its high fence, or nil if only its pages can tell.
func (f *filler) useEntry(e *disk.Entry, high []byte) error {
	span := record.Span{Low: e.Low, High: high}
	if !record.Below(span.Low, span.High) || !f.holes.Overlaps(span) {
		return nil
	}
	page, intact := f.readLeaf(e)
	if page != nil {
		span = spanOf(page).Clone()
	} else if e.Changes != nil {
		span = spanOf(e.Changes)
	}
	isKnown := intact && (page != nil || e.Changes != nil || high != nil)
	if !isKnown || !bytes.Equal(span.Low, e.Low) || e.Changes != nil && !e.Changes.HasFences(span.Low, span.High) {
		return f.copyRecords(nil, e.Changes, &f.holes)
	}
	return f.replace(span, page, e.Changes)
}

// replace makes the holes within span hold the records of a page and its changes, and no others.
func (f *filler) replace(span record.Span, page, changes minipage.Page) error {
	for hole := range f.holes.Within(span) {
		part := hole.Intersection(span)
		if err := f.Engine.Install(record.Op{Kind: record.DeleteRange, Key: part.Low, Value: part.High}); err != nil {
			return err
		}
	}
	return f.copyRecords(page, changes, &f.holes)
}
