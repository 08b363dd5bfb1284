package maintain

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// maxFindings bounds the memory of a check of a store that is all damage.
const maxFindings = 10_000

// Checker verifies one cut.
type Checker struct {
	engine *engine.Engine
	tree   *tree.Tree
	cut    *cut.Cut
	stored map[*index.Node]index.Stored // of the cut's nodes in memory
	live   *space.Usage                 // nil if the slots are not to be accounted for
	used   space.Usage

	findings []error
	more     int    // findings past maxFindings
	partial  bool   // damage hides some of the slots in use
	leaks    uint64 // tree.Tree.Leaks before the cut
	mayLeak  bool

	ahead   tree.ReadAhead
	scratch *tree.Scratch
	value   []byte
}

// NewChecker takes a cut. The caller has entered the guard, and keeps checkpoints out. Slots
// is nil for a store that has no slot map. Run must follow.
func NewChecker(e *engine.Engine, slots *disk.SlotMap) *Checker {
	t := e.Tree
	c := &Checker{engine: e, tree: t, stored: make(map[*index.Node]index.Stored)}
	var image *space.Image
	c.leaks = t.Leaks.Load()
	c.cut, image = t.TakeCutWithSlots()
	c.survey(c.cut.Root)
	c.mayLeak = t.Leaks.Load() > 0
	if live := image.Finish(); slots != nil {
		c.live = live
		for slot := range slots.Slots {
			c.use(space.One(slot))
		}
	}
	return c
}

// survey records where the nodes in memory are on disk, before a checkpoint moves them. It
// latches their leaves, and so waits for the writes of the cut that were still in progress.
func (c *Checker) survey(n *index.Node) {
	if n.Stub() != nil {
		return
	}
	c.stored[n] = c.tree.StoredCopy(n)
	for _, child := range n.Children() {
		if child.Node != nil {
			c.survey(child.Node)
			continue
		}
		var l tree.Leaf
		c.tree.LatchID(&l, child.Leaf, tree.Shared)
		l.Unlatch(tree.Shared)
	}
}

// Run reads every node, leaf and large value of the cut, and returns all that is wrong. The
// caller has not entered the guard, so Close need not wait for it.
func (c *Checker) Run(ctx context.Context) error {
	defer c.tree.ReleaseCut(c.cut)
	c.scratch = tree.NewScratch()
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
		c.report(c.tree.Pages.Corrupt(run.Start, "this slot is used twice"))
	}
}

// whileOpen does a piece of the check between Enter and Leave. Its error ends the check.
func (c *Checker) whileOpen(ctx context.Context, work func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := c.tree.Guard.Enter(); err != nil {
		return err
	}
	defer c.tree.Guard.Leave()
	return work()
}

// checkNode checks a subtree of the cut's index.
func (c *Checker) checkNode(ctx context.Context, n *index.Node, span record.Span) error {
	if stub := n.Stub(); stub != nil {
		return c.checkOnDisk(ctx, *stub, span)
	}
	if stored := c.stored[n]; stored.Slots != nil {
		if _, err := c.readNode(ctx, stored.Ref, span); err != nil {
			return err
		}
	}
	children := n.Children()
	spans := make([]record.Span, len(children))
	for i, child := range children {
		if spans[i] = (record.Span{Low: child.Low, High: span.High}); i+1 < len(children) {
			spans[i].High = children[i+1].Low
		}
		if !record.Below(child.Low, spans[i].High) || i == 0 && !bytes.Equal(child.Low, span.Low) {
			c.reportUnread(c.tree.Pages.Corrupt(0, fmt.Sprintf("the index is out of order at %q", child.Low)))
			return nil
		}
	}
	if n.Leaves() != nil {
		return c.checkLeaves(ctx, spans, func(i int) (tree.Leaf, error) { return c.copyLeaf(children[i].Leaf, spans[i]) })
	}
	for i, child := range children {
		if err := c.checkNode(ctx, child.Node, spans[i]); err != nil {
			return err
		}
	}
	return nil
}

// checkOnDisk checks a subtree that was not in memory, and leaves it on disk.
func (c *Checker) checkOnDisk(ctx context.Context, ref disk.NodeRef, span record.Span) error {
	node, err := c.readNode(ctx, ref, span)
	if node == nil {
		return err
	}
	spans := make([]record.Span, len(node.Entries))
	for i := range spans {
		spans[i] = node.SpanOf(i)
	}
	if node.Height == 1 {
		return c.checkLeaves(ctx, spans, func(i int) (tree.Leaf, error) { return tree.OnDisk(&node.Entries[i]), nil })
	}
	for i := 0; i < len(spans) && err == nil; i++ {
		err = c.checkOnDisk(ctx, node.Entries[i].Child, spans[i])
	}
	return err
}

// readNode returns nil, and reports why, if a node cannot be read.
func (c *Checker) readNode(ctx context.Context, ref disk.NodeRef, span record.Span) (node *disk.Node, err error) {
	err = c.whileOpen(ctx, func() (err error) {
		if node, err = c.tree.Pages.ReadNode(ref, span); err != nil {
			c.reportUnread(tree.DamageIn(span, err))
			return nil
		}
		for _, slot := range node.Slots {
			c.use(space.One(slot))
		}
		return nil
	})
	return node, err
}

// copyLeaf returns a leaf as the cut sees it. The cut keeps its slot, so the latch can go.
func (c *Checker) copyLeaf(id mapping.PageID, span record.Span) (tree.Leaf, error) {
	var l tree.Leaf
	c.tree.LatchID(&l, id, tree.Shared)
	defer l.Unlatch(tree.Shared)
	err := l.Rewind(c.cut, span, &c.scratch.Past)
	return l.Copy(), err
}

// checkSpace compares the slots found in use with those that are live.
func (c *Checker) checkSpace() {
	for run := range c.used.Minus(&c.live.Set).Runs() {
		c.report(c.tree.Pages.Corrupt(run.Start, fmt.Sprintf("%d slots are both in use and free", run.Count)))
	}
	for slot := range mapping.Slot(max(len(c.used.Shares), len(c.live.Shares))) {
		if used, counted := c.used.SharesOf(slot), c.live.SharesOf(slot); used > counted || used < counted && !c.partial && !c.mayLeak {
			c.report(c.tree.Pages.Corrupt(slot, fmt.Sprintf("this slot is used twice or more: %d times, and counted %d times", used+1, counted+1)))
		}
	}
	if c.partial || c.mayLeak {
		return
	}
	for run := range c.live.Minus(&c.used.Set).Runs() {
		c.report(c.tree.Pages.Corrupt(run.Start, fmt.Sprintf("%d slots are neither in use nor free", run.Count)))
	}
}

// FreeLeaked frees the uses of slots that a Run with no findings did not come upon. The caller keeps
// checkpoints out.
func (c *Checker) FreeLeaked() {
	t := c.tree
	for run := range c.live.Runs() {
		for slot := run.Start; slot <= run.Last(); slot++ {
			for range c.live.UsesOf(slot) - c.used.UsesOf(slot) {
				t.Counters.ValueSlots.Add(-t.Slots.Release(space.One(slot), 0, t.Cuts().Epoch()))
			}
		}
	}
	t.Leaks.CompareAndSwap(c.leaks, 0)
}
