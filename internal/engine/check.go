package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/cuckoo"
	"github.com/gobftree/go-bftree/internal/cut"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// maxFindings bounds the memory of a check of a store that is all damage.
const maxFindings = 10_000

// checker verifies one cut.
type checker struct {
	*Snapshot
	findings       []error
	more           int // findings past maxFindings
	unread         bool
	leaves, values space.Set // the slots found in use

	view    view
	scratch *scratch
	mini    []byte
	value   []byte
}

// Check reads every leaf and large value of a cut, and returns all that is wrong.
func (e *Engine) Check(ctx context.Context) error {
	s, err := e.snapshot(cut.ForCheck)
	if err != nil {
		return err
	}
	c := &checker{Snapshot: s, scratch: getScratch()}
	defer c.scratch.put()
	c.view.missed, c.view.passed = true, 2*maxReadAhead
	var expected []byte // the low fence of the next leaf
	s.cut.Root.Walk(nil, index.Forward, func(id mapping.PageID, span index.Span) bool {
		if !bytes.Equal(span.Low, expected) || !index.Below(span.Low, span.High) {
			c.report(e.leaves.Corrupt(0, fmt.Sprintf("the index is out of order at %q", span.Low)))
			c.unread = true
			return false
		}
		expected = append(expected[:0], span.High...)
		c.readAhead(&c.view, span.Low, index.Span{})
		if err = ctx.Err(); err == nil {
			err = c.checkLeaf(ctx, id, span)
		}
		return err == nil
	})
	if err == nil {
		c.checkSpace(&c.leaves, s.cut.Leaves.Finish(), e.leaves.Corrupt, false)
		c.checkSpace(&c.values, s.cut.Values.Finish(), e.values.Corrupt, c.unread)
	}
	if c.more > 0 {
		c.findings = append(c.findings, fmt.Errorf("bftree: and %d more findings", c.more))
	}
	return errors.Join(append(c.findings, err, s.Close())...)
}

func (c *checker) report(finding error) {
	if len(c.findings) < maxFindings {
		c.findings = append(c.findings, finding)
	} else {
		c.more++
	}
}

// checkLeaf reports what is wrong with a leaf. Its own error ends the check.
func (c *checker) checkLeaf(ctx context.Context, id mapping.PageID, span index.Span) error {
	if err := c.enter(); err != nil {
		return err
	}
	defer c.leave()
	e := c.engine
	var l leaf
	if err := e.latchInCut(&l, c.cut, id, &c.scratch.saved); err != nil {
		return err
	}
	// The cut keeps the slot, so with a copy of the rest the latch can go.
	disk := *l.disk
	copied := leaf{id: id, disk: &disk}
	if l.mini != nil {
		c.mini = append(c.mini[:0], l.mini...)
		copied.mini = c.mini
	}
	l.unlatch(shared)

	page, err := c.checkPages(&copied, span)
	if err != nil {
		c.report(err)
		c.unread = true
		return nil
	}
	for r := newCursor(page, &c.scratch.key); r.valid && ctx.Err() == nil; r.advance() {
		if r.record.Large {
			c.checkLarge(&copied, valuefile.ParseRef(r.record.Value))
		}
	}
	return ctx.Err()
}

// checkPages checks a leaf's slot and mini-page, and returns its records, or nil.
func (c *checker) checkPages(l *leaf, span index.Span) (minipage.Page, error) {
	e, slot := c.engine, l.disk.Slot
	if l.mini != nil {
		if err := checkPage(l.mini, span); err != nil {
			return nil, e.leaves.Corrupt(slot, "in its mini-page: "+err.Error())
		}
	}
	if slot == 0 {
		return l.mini, nil
	}
	if !c.leaves.Add(space.One(slot)) {
		return nil, e.leaves.Corrupt(slot, "two leaves use this slot")
	}
	onDisk, err := e.readLeaf(l, span, &c.view.ahead.ReadBatch, c.scratch.slot)
	if err != nil {
		return nil, err
	}
	if err = onDisk.CheckOrder(); err == nil && onDisk.Len() != int(l.disk.Records) {
		err = errors.New("the leaf's count of records differs from the index")
	}
	if err == nil && l.mini != nil {
		err = c.checkCached(l, onDisk)
	}
	if err != nil {
		return nil, e.leaves.Corrupt(slot, err.Error())
	}
	return overlay(&c.scratch.overlay, onDisk, l.mini), nil
}

func checkPage(page minipage.Page, span index.Span) error {
	if _, err := minipage.Parse(page); err != nil {
		return err
	}
	if !page.HasFences(span.Low, span.High) {
		return errors.New("the fences differ from the index")
	}
	return page.CheckOrder()
}

// checkCached checks that all that a mini-page claims about its leaf is true.
func (c *checker) checkCached(l *leaf, onDisk minipage.Page) error {
	for r := newCursor(l.mini, &c.scratch.key); r.valid; r.advance() {
		place, found := onDisk.Search(r.record.Key)
		if r.record.Kind == minipage.Phantom && found ||
			r.record.Kind == minipage.Cache && (!found || !bytes.Equal(onDisk.Value(onDisk.Entry(place)), r.record.Value)) {
			return fmt.Errorf("the cached record of %q differs from the leaf", r.record.Key)
		}
	}
	for r := newCursor(onDisk, &c.scratch.key); r.valid; r.advance() {
		_, cached := l.mini.Search(r.record.Key)
		if !cached && l.mini.Whole() || !cuckoo.Filter(l.mini.Filter()).MayContain(cuckoo.HashOf(r.record.Key)) {
			return fmt.Errorf("the mini-page denies the key %q", r.record.Key)
		}
	}
	return nil
}

func (c *checker) checkLarge(l *leaf, ref valuefile.Ref) {
	e := c.engine
	if !l.disk.HasLarge {
		c.report(e.leaves.Corrupt(l.disk.Slot, "the index does not know of the leaf's large values"))
	}
	var err error
	if c.value, err = e.values.Read(c.value[:0], ref); err != nil {
		c.report(err)
		c.unread = true
	} else if !c.values.Add(ref.Run()) {
		c.report(e.values.Corrupt(ref.Run().Start, "two values use this slot"))
	}
}

// checkSpace compares the slots found in use with those that are live. If some
// could not be found, it cannot tell whether any has leaked.
func (c *checker) checkSpace(used, live *space.Set, corrupt func(mapping.Slot, string) error, partial bool) {
	for run := range used.Minus(live).Runs() {
		c.report(corrupt(run.Start, fmt.Sprintf("%d slots are both in use and free", run.Count)))
	}
	if partial {
		return
	}
	for run := range live.Minus(used).Runs() {
		c.report(corrupt(run.Start, fmt.Sprintf("%d slots are neither in use nor free", run.Count)))
	}
}
