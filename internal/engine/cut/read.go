package cut

import (
	"slices"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Has reports whether a latched leaf of the live tree is as it was at the cut.
func (c *Cut) Has(l Leaf) bool { return l.Entry.Changed() <= c.Epoch }

// Sees is Has for a leaf whose id comes from the cut's index. Since the cut, that id may
// have gone to another leaf, which came from disk with an old epoch.
func (c *Cut) Sees(l Leaf) bool {
	r := c.registry
	return c.Has(l) && (r.lastLoad.load() <= c.Epoch || r.histories.At(l.ID).imaged <= c.Epoch)
}

// Change says whether some keys have been written since a cut.
type Change uint8

const (
	// Unchanged means that none of the keys was written.
	Unchanged Change = iota
	// Written means that one of the keys was.
	Written
	// Unknown means that no undo records can tell: an image has taken their place, or
	// the leaf was made or loaded after the cut.
	Unknown
)

// Change tells what has happened since the cut to the keys that match, in a latched
// leaf that has changed.
func (c *Cut) Change(l Leaf, match func(key []byte) bool) Change {
	h, change := c.registry.histories.At(l.ID), Unchanged
	if h.imaged > c.Epoch {
		change = Unknown
	}
	c.registry.undo.walk(l.ID, h.chain, c.Epoch, func(record undoRecord) bool {
		if match(record.key()) {
			change = Written
		}
		return change != Written
	})
	return change
}

// Past is a leaf as it was at a cut. Its memory is reused by the next Rewind.
type Past struct {
	Disk mapping.Leaf
	Mini minipage.Page // nil if there is none

	saved, page []byte
}

// Rewind fills past with a latched leaf that the cut does not see. Span is the
// leaf's fences in the cut's index.
func (c *Cut) Rewind(l Leaf, span record.Span, past *Past) (err error) {
	r := c.registry
	var undo undoRecords
	if h := r.histories.At(l.ID); h.imaged > c.Epoch {
		image := c.firstImage(l.ID)
		if past.saved, err = r.spool.read(past.saved[:0], image.blob); err != nil {
			return err
		}
		past.Disk = image.disk
		past.Mini, undo = parseImage(past.saved)
	} else {
		undo = r.undo.collect(past.saved[:0], l.ID, h.chain, c.Epoch)
		past.Disk, past.Mini, past.saved = l.Entry.Leaf, l.Mini, undo
	}
	if len(undo) > 0 && firstUndo(undo).epoch() > c.Epoch {
		past.undo(undo, c.Epoch, span)
	}
	return nil
}

// undo replaces p.Mini with a copy in which the writes after an epoch are undone.
func (p *Past) undo(undo undoRecords, after mapping.Epoch, span record.Span) {
	// An undo record is larger than the record that it puts back.
	size := len(undo) + minipage.EmptySize(span.Low, span.High)
	if p.Mini != nil {
		size = len(undo) + p.Mini.Used()
	}
	if p.page = slices.Grow(p.page[:0], size)[:size]; p.Mini != nil {
		p.Mini = p.Mini.CopyTo(p.page, minipage.All)
	} else {
		p.Mini = minipage.New(p.page, span.Low, span.High, nil)
	}
	for u := range undo.all {
		if u.epoch() <= after {
			break
		}
		record := u.record()
		place, found := p.Mini.Search(record.Key)
		if u.state() != inSlot {
			p.Mini.Set(place, found, &record)
			continue
		}
		if p.Mini.MarkPartial(); found {
			p.Mini.Remove(place)
		}
	}
}
