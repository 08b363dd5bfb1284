package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/cuckoo"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// maxFindings bounds the memory of a check of a store that is all damage.
const maxFindings = 10_000

// Checker verifies one cut.
type Checker struct {
	engine *Engine
	cut    *cut.Cut
	stored map[*index.Node]index.Stored // of the cut's nodes in memory
	live   *space.Usage                 // nil if the slots are not to be accounted for
	used   space.Usage

	findings []error
	more     int    // findings past maxFindings
	partial  bool   // damage hides some of the slots in use
	leaks    uint64 // space.Map.Leaks before the cut
	mayLeak  bool

	ahead   leaf.ReadAhead
	scratch *leaf.Scratch
	value   []byte
}

// NewChecker takes a cut. The caller keeps checkpoints out, and stays inside the guard until the end
// of Run, which must follow. SlotMap is nil for a store that has none.
func (e *Engine) NewChecker(slotMap *disk.SlotMap) *Checker {
	c := &Checker{engine: e, stored: make(map[*index.Node]index.Stored), leaks: e.slots.Leaks.Load()}
	var census *space.Census
	c.cut, census = e.tree.TakeCutWithSlots()
	for n := range c.cut.Root.Loaded {
		c.stored[n] = e.tree.StoredCopy(n) // A checkpoint may move the node later.
		for _, id := range n.Leaves() {    // This waits for the writes of the cut that are still in progress.
			var l leaf.Leaf
			e.leaves.LatchEntry(&l, id, leaf.Shared)
			l.Unlatch()
		}
	}
	c.mayLeak = e.slots.Leaks.Load() > 0
	live := census.Finish()
	if slotMap != nil {
		c.live = live
		for slot := range slotMap.Slots() {
			c.use(space.One(slot))
		}
	}
	return c
}

// Run reads every node, leaf and large value of the cut, and returns all that is wrong. It stops
// once the store begins to close, so that Close need not wait long.
func (c *Checker) Run(ctx context.Context) error {
	defer c.engine.releaseCut(c.cut)
	c.scratch = leaf.NewScratch()
	defer c.scratch.Release()
	err := c.checkNode(ctx, c.cut.Root, record.Span{})
	if err == nil && c.live != nil {
		c.checkSpace()
	}
	if c.more > 0 {
		c.findings = append(c.findings, fmt.Errorf("bftree: and %d more findings", c.more))
	}
	return errors.Join(append(c.findings, err)...)
}

// interruption returns why the check must stop, or nil.
func (c *Checker) interruption(ctx context.Context) error {
	if ctx.Err() == nil && c.engine.guard.Closed() {
		return fault.ErrClosed
	}
	return ctx.Err()
}

func (c *Checker) corrupt(slot mapping.Slot, cause string) error {
	return c.engine.file.Corrupt(slot, cause)
}

func (c *Checker) report(finding error) {
	if len(c.findings) < maxFindings {
		c.findings = append(c.findings, finding)
	} else {
		c.more++
	}
}

// reportUnread reports something that could not be read, and that may refer to other slots.
func (c *Checker) reportUnread(finding error) {
	c.report(finding)
	c.partial = true
}

// use records that the cut refers to a run.
func (c *Checker) use(run space.Run) {
	if c.live == nil {
		return
	}
	if _, ok := c.used.Use(run); !ok {
		c.report(c.corrupt(run.Start, "this slot is used twice"))
	}
}

// checkNode checks a subtree of the cut's index. An error ends the whole check.
func (c *Checker) checkNode(ctx context.Context, n *index.Node, span record.Span) error {
	if stub := n.Stub(); stub != nil {
		return c.checkOnDisk(ctx, *stub, span)
	}
	if stored := c.stored[n]; stored.Slots != nil {
		node, err := c.engine.file.ReadNode(stored.Ref, span)
		c.useNode(node, span, err)
	}
	var leaves []checkedLeaf
	children := n.Children()
	for i, child := range children {
		part := record.Span{Low: child.Low, High: span.High}
		if i+1 < len(children) {
			part.High = children[i+1].Low
		}
		if !record.Below(part.Low, part.High) || i == 0 && !bytes.Equal(part.Low, span.Low) {
			c.reportUnread(c.corrupt(0, fmt.Sprintf("the index is out of order at %q", child.Low)))
			return nil
		}
		var err error
		if child.Node != nil {
			err = c.checkNode(ctx, child.Node, part)
		} else {
			leaves, err = c.appendCopy(leaves, child.Leaf, part)
		}
		if err != nil {
			return err
		}
	}
	return c.checkLeaves(ctx, leaves)
}

// checkOnDisk checks a subtree that was not in memory, and leaves it on disk.
func (c *Checker) checkOnDisk(ctx context.Context, ref disk.NodeRef, span record.Span) error {
	for node, err := range c.engine.file.Nodes(ref, span) {
		c.useNode(node, node.Span, err)
		var leaves []checkedLeaf
		for entry, fences := range node.Leaves {
			leaves = append(leaves, checkedLeaf{c.engine.leaves.Unlatched(entry.Changes, entry.Leaf), fences})
		}
		if err := c.checkLeaves(ctx, leaves); err != nil {
			return err
		}
	}
	return nil
}

// useNode takes account of the result of reading a node.
func (c *Checker) useNode(node *disk.Node, span record.Span, readErr error) {
	if readErr != nil {
		c.reportUnread(keyspace.DamageIn(span, readErr))
		return
	}
	for _, slot := range node.Slots {
		c.use(space.One(slot))
	}
}

// appendCopy appends a leaf as the cut sees it. The cut keeps the leaf's slot, so the latch can go.
func (c *Checker) appendCopy(leaves []checkedLeaf, id mapping.PageID, span record.Span) ([]checkedLeaf, error) {
	var l leaf.Leaf
	if err := c.engine.leaves.Latch(&l, id, leaf.Shared); err != nil {
		return nil, err
	}
	defer l.Unlatch()
	err := c.cut.Rewind(&l, span, &c.scratch.Past)
	return append(leaves, checkedLeaf{c.engine.leaves.Unlatched(bytes.Clone(l.Mini), l.Disk()), span}), err
}

// checkSpace compares the slots found in use with those that are live.
func (c *Checker) checkSpace() {
	complete := !c.partial && !c.mayLeak // Every use of a live slot must have been found.
	for run := range c.used.Minus(&c.live.Set).Runs() {
		c.report(c.corrupt(run.Start, fmt.Sprintf("%d slots are both in use and free", run.Count)))
	}
	for slot := range mapping.Slot(max(len(c.used.Shares), len(c.live.Shares))) {
		if used, counted := c.used.SharesOf(slot), c.live.SharesOf(slot); used > counted || used < counted && complete {
			c.report(c.corrupt(slot, fmt.Sprintf("this slot is used twice or more: %d times, and counted %d times", used+1, counted+1)))
		}
	}
	if complete {
		for run := range c.live.Minus(&c.used.Set).Runs() {
			c.report(c.corrupt(run.Start, fmt.Sprintf("%d slots are neither in use nor free", run.Count)))
		}
	}
}

// FreeLeaked follows a Run with no findings. It frees the live slots to which Run found no reference.
// The caller keeps checkpoints out.
func (c *Checker) FreeLeaked() {
	e := c.engine
	for run := range c.live.Runs() {
		for slot := run.Start; slot <= run.Last(); slot++ {
			for range c.live.UsesOf(slot) - c.used.UsesOf(slot) {
				e.counters.ValueSlots.Add(-e.slots.Release(space.One(slot), 0, e.Epoch()))
			}
		}
	}
	e.slots.Leaks.CompareAndSwap(c.leaks, 0)
}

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
