package cut

import (
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/minipage"
)

// LeafUnchanged reports whether a latched leaf of the live tree is as it was at the cut.
func (c *Cut) LeafUnchanged(l *leaf.Leaf) bool { return l.Entry.Changed() <= c.Epoch }

// PageIDUnchanged is LeafUnchanged for a leaf whose id comes from the cut's index. That id may since
// have gone to another leaf, which was loaded from disk with an old epoch and so looks unchanged.
func (c *Cut) PageIDUnchanged(l *leaf.Leaf) bool {
	r := c.registry
	return c.LeafUnchanged(l) && (r.lastLoad.load() <= c.Epoch || r.histories.At(l.ID).imaged <= c.Epoch)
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

// CheckKeys tells whether a key that matches has been written since the cut. The leaf is latched, and
// has changed since the cut.
func (c *Cut) CheckKeys(l *leaf.Leaf, match func(key []byte) bool) Change {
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

// Rewind makes a latched leaf show what the cut sees. The leaf's id and its fences, span, come from the
// cut's index. The result may use the memory of past.
func (c *Cut) Rewind(l *leaf.Leaf, span record.Span, past *leaf.PastMemory) (err error) {
	if c.PageIDUnchanged(l) {
		return nil
	}
	r, mini := c.registry, l.Mini
	var undo undoRecords
	if h := r.histories.At(l.ID); h.imaged > c.Epoch {
		image := c.firstImage(l.ID)
		past.Saved, err = r.spool.read(past.Saved[:0], image.blob)
		if err != nil {
			return err
		}
		past.Disk = image.disk
		mini, undo = parseImage(past.Saved)
	} else {
		undo = r.undo.collect(past.Saved[:0], l.ID, h.chain, c.Epoch)
		past.Disk, past.Saved = l.Entry.Leaf, undo
	}
	if len(undo) > 0 && firstUndo(undo).epoch() > c.Epoch {
		mini = c.applyUndo(&past.Page, mini, undo, span)
	}
	l.ShowPast(mini, &past.Disk)
	return nil
}

// applyUndo returns, in *memory, a copy of mini in which the writes since the cut are undone. The
// page mini may be nil.
func (c *Cut) applyUndo(memory *[]byte, mini minipage.Page, undo undoRecords, span record.Span) minipage.Page {
	// An undo record is larger than the record that it puts back.
	if mini != nil {
		*memory = record.Resize(*memory, len(undo)+mini.Used())
		mini = mini.CopyTo(*memory, minipage.All)
	} else {
		*memory = record.Resize(*memory, len(undo)+minipage.EmptySize(span.Low, span.High))
		mini = minipage.New(*memory, span.Low, span.High, nil)
	}
	for u := range undo.all {
		if u.epoch() <= c.Epoch {
			break
		}
		old := u.record()
		place, found := mini.Search(old.Key)
		if u.state() != inSlot {
			mini.Set(place, found, &old)
			continue
		}
		mini.MarkPartial()
		if found {
			mini.Remove(place)
		}
	}
	return mini
}
