// Package maintain is the work on a whole tree: writing a checkpoint, writing a packed
// copy, bulk loading, compacting and checking.
package maintain

import (
	"context"

	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// MergeForCheckpoint merges the leaves whose dirty records would take about as much room in
// a checkpoint as the leaf itself, and those with no slot, in the nodes that have changed. That
// bounds the size of an index node. A leaf that cannot be read stays as it is.
func MergeForCheckpoint(e *engine.Engine) {
	for _, span := range e.Tree.ChangedSpans() {
		if e.Rewrite(context.Background(), span, worthMerging) != nil {
			return // A failed write stops the checkpoint too.
		}
	}
}

func worthMerging(l *tree.Leaf) bool {
	limit := minipage.LeafSize * 3 / 4
	if l.Whole() {
		limit = minipage.LeafSize / 2 // The merge takes no read.
	}
	return l.Dirty() && (l.Disk().Slot == 0 || l.Mini.Used() >= limit && l.Mini.ChangesSize() >= limit)
}

// CheckpointView is the tree at one moment, to be written as a checkpoint. It works after
// Shutdown too.
type CheckpointView struct {
	engine *engine.Engine
	cut    *cut.Checkpoint
}

// NewCheckpointView takes a cut whose slots stay pinned until cut.Registry.Unpin. The
// cut has every commit that was logged before the call. It may have a part of a later
// commit, but only if the log has the whole of that.
func NewCheckpointView(e *engine.Engine) (*CheckpointView, error) {
	// Draining first keeps the barrier from holding up others behind a large commit.
	if err := e.Commits.Drain(); err != nil {
		return nil, err
	}
	if e.Journal.Log == nil {
		barrier := &commit.Intent{Barrier: true}
		if err := e.Commits.Acquire(barrier); err != nil {
			return nil, err
		}
		defer e.Commits.Release(barrier)
	}
	return takeCheckpoint(e)
}

func takeCheckpoint(e *engine.Engine) (*CheckpointView, error) {
	if err := e.Tree.Guard.Err(); err != nil {
		return nil, err
	}
	return &CheckpointView{e, e.Tree.TakeCheckpoint()}, nil
}

// Epoch returns the last epoch whose changes the view has.
func (v *CheckpointView) Epoch() mapping.Epoch { return v.cut.Epoch }

// Write writes what has changed of the index and of the slot map, and releases the view. It
// syncs nothing. A failed write stops the store.
func (v *CheckpointView) Write(slots *disk.SlotMap, end mapping.Slot) (root disk.NodeRef, err error) {
	t := v.engine.Tree
	written, err := t.WriteIndex(v.cut)
	v.cut.Release()
	t.AfterUnlatch()
	if err != nil {
		return root, err
	}
	v.engine.Cache.CountCheckpointed(written.Changes)
	before := slots.Len()
	if err := slots.Update(t.Pages, written.InUse, v.cut.Epoch, end); err != nil {
		return root, t.Guard.Fail(err)
	}
	t.Counters.IndexSlots.Add(slots.Len() - before)
	return written.Root, nil
}

// CountSlots completes the counters of a tree that was opened with a slot map.
func CountSlots(t *tree.Tree, slots *disk.SlotMap) {
	c := &t.Counters
	c.ValueSlots.Store(t.Slots.Live()/space.SlotSize - c.LeafSlots.Load() - c.IndexSlots.Add(slots.Len()))
}
