package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/cuckoo"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// A checkedLeaf is a copy of a leaf, with its fences.
type checkedLeaf struct {
	leaf.Leaf
	span record.Span
}

// checkLeaves reads the leaves of one bottom node together, and reports what is wrong with them.
func (c *Checker) checkLeaves(ctx context.Context, leaves []checkedLeaf) error {
	c.ahead.Reset()
	for i := range leaves {
		if leaves[i].Disk().Slot != 0 {
			c.ahead.Plan(&leaves[i].Leaf)
		}
	}
	c.engine.leaves.Fetch(&c.ahead)
	for i := range leaves {
		l := &leaves[i].Leaf
		page, err := c.checkPages(l, leaves[i].span)
		if err != nil {
			c.reportUnread(err)
		}
		for r := record.NewCursor(page, &c.scratch.Key); r.Valid && ctx.Err() == nil; r.Next() {
			if r.Record.Large {
				c.checkTagged(l, &r.Record)
			}
		}
	}
	return c.interruption(ctx)
}

// checkPages checks a leaf's slot and mini-page, and returns its records, or nil.
func (c *Checker) checkPages(l *leaf.Leaf, span record.Span) (minipage.Page, error) {
	slot := l.Disk().Slot
	if l.Mini != nil {
		if err := checkPage(l.Mini, span); err != nil {
			return nil, c.corrupt(slot, "in its mini-page: "+err.Error())
		}
	}
	if slot == 0 {
		return l.Mini, nil
	}
	if !l.Lost() {
		c.use(space.One(slot))
	}
	onDisk, err := l.Read(span, &c.ahead, c.scratch)
	if err != nil {
		return nil, err
	}
	err = onDisk.CheckOrder()
	if err == nil && onDisk.Len() != int(l.Disk().Records) {
		err = errors.New("the leaf's count of records differs from the index")
	}
	if err == nil && l.Mini != nil {
		err = c.checkCached(l, onDisk)
	}
	if err != nil {
		return nil, c.corrupt(slot, err.Error())
	}
	return record.Combine(&c.scratch.Page, onDisk, l.Mini), nil
}

func checkPage(page minipage.Page, span record.Span) error {
	if _, err := minipage.Parse(page); err != nil {
		return err
	}
	if !page.HasFences(span.Low, span.High) {
		return errors.New("the fences differ from the index")
	}
	return page.CheckOrder()
}

// checkCached checks that all that a mini-page claims about its leaf is true.
func (c *Checker) checkCached(l *leaf.Leaf, onDisk minipage.Page) error {
	for r := record.NewCursor(l.Mini, &c.scratch.Key); r.Valid; r.Next() {
		place, found := onDisk.Search(r.Record.Key)
		if r.Record.Kind == minipage.Phantom && found ||
			r.Record.Kind == minipage.Cache && (!found || !bytes.Equal(onDisk.Value(onDisk.Entry(place)), r.Record.Value)) {
			return fmt.Errorf("the cached record of %q differs from the leaf", r.Record.Key)
		}
	}
	for r := record.NewCursor(onDisk, &c.scratch.Key); r.Valid; r.Next() {
		_, cached := l.Mini.Search(r.Record.Key)
		if !cached && l.Mini.Whole() || !cuckoo.Filter(l.Mini.Filter()).MayContain(cuckoo.HashOf(r.Record.Key)) {
			return fmt.Errorf("the mini-page denies the key %q", r.Record.Key)
		}
	}
	return nil
}

// checkTagged reads and decodes a tagged value.
func (c *Checker) checkTagged(l *leaf.Leaf, r *minipage.Record) {
	v, err := tagged.Parse(r.Value)
	if err != nil {
		c.reportUnread(c.corrupt(l.Disk().Slot, err.Error()))
		return
	}
	if v.InExtent() && !l.Disk().HasLarge {
		c.report(c.corrupt(l.Disk().Slot, "the index does not know of the leaf's large values"))
	}
	c.value, err = c.engine.appendValue(c.value[:0], &v, cache.InPassing)
	if err != nil {
		c.reportUnread(keyspace.DamageAt(r.Key, err))
	} else if v.InExtent() {
		c.use(disk.RunOf(v.Extent))
	}
}
