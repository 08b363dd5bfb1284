package engine

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
	"github.com/gobftree/go-bftree/wal"
)

// This file is the engine's part of a checkpoint, whose steps are in store/checkpoint.go. After that
// comes what fills the engine: recovery, a bulk load and a migration.

// Epoch returns the current epoch.
func (e *Engine) Epoch() mapping.Epoch { return e.cuts.Epoch() }

// ChangedSince reports whether any leaf has changed after an epoch.
func (e *Engine) ChangedSince(epoch mapping.Epoch) bool { return e.cuts.ChangedSince(epoch) }

// MergeForCheckpoint merges the leaves that have no slot, and those whose dirty records would take
// about as much room in a checkpoint as the leaf itself. That bounds the size of an index node.
// A leaf that cannot be read stays as it is.
func (e *Engine) MergeForCheckpoint() {
	for _, span := range e.tree.ChangedSpans() {
		if e.merge(span, mergesBeforeCheckpoint) != nil {
			return // A failed write has stopped the store, and the checkpoint reports that.
		}
	}
}

func mergesBeforeCheckpoint(l *leaf.Leaf) bool {
	limit := minipage.LeafSize * 3 / 4
	if l.Whole() {
		limit = minipage.LeafSize / 2 // The merge takes no read.
	}
	return l.Dirty() && (l.Disk().Slot == 0 || l.Mini.Used() >= limit && l.Mini.ChangesSize() >= limit)
}

// TakeCheckpoint takes the cut of a checkpoint. WriteIndex must follow. The cut's slots stay pinned
// until space.Map.Unpin of its epoch. Both methods work after Shutdown too.
func (e *Engine) TakeCheckpoint() *cut.Checkpoint { return e.tree.TakeCheckpoint() }

// WriteIndex writes the index nodes that have changed, and releases the cut. It returns the root, and
// the slots that were live at the cut. It syncs nothing. A failed write stops the store.
func (e *Engine) WriteIndex(c *cut.Checkpoint) (root disk.NodeRef, live *space.Usage, err error) {
	written, err := e.tree.WriteIndex(c)
	c.Release()
	e.tidy()
	if err == nil {
		e.cache.CountCheckpointed(written.DirtyBytes)
	}
	return written.Root, written.Live, err
}

// Replay makes the writes of the logs from first on, and returns the number of their records. It
// logs nothing, and nobody else uses the engine meanwhile.
func (e *Engine) Replay(logs wal.Config, first wal.Number, cipher *seal.Log) (records uint64, err error) {
	err = commit.ReadLogs(logs, first, cipher, func(_ int, ops record.Ops) error {
		records++
		for op := range ops.All {
			if !keyspace.Users.Contains(op.Key) {
				e.HasTables.Store(true)
			}
			if err := e.Install(op); err != nil {
				return err
			}
		}
		return nil
	})
	return records, err
}

// ReplaceAll puts a tree that has been written to reserved slots in the place of the present one,
// in which no user's key is present. The caller has entered the guard, and keeps all writers out.
func (e *Engine) ReplaceAll(root disk.NodeRef, slots *space.Usage) error {
	// This leaves few empty leaves to replace.
	if err := e.deleteRange(keyspace.Users, keyspace.Users); err != nil {
		return err
	}
	return e.tree.ReplaceAll(root, slots)
}

// SetChanges gives a leaf a copy of the dirty records in page. It reports false unless the tree has a
// leaf with the page's fences, and that leaf has no mini-page.
func (e *Engine) SetChanges(page minipage.Page) (bool, error) {
	var l leaf.Leaf
	if err := e.latch(&l, page.Low(), leaf.Exclusive); err != nil {
		return false, err
	}
	defer e.unlatchWritten(&l)
	var span record.Span
	e.tree.Locate(page.Low(), &span)
	if l.Mini != nil || !page.HasFences(span.Low, span.High) {
		return false, nil
	}
	if l.Disk().Slot == 0 {
		page.MarkWhole()
	}
	e.tree.SetChanges(&l, bytes.Clone(page))
	return true, nil
}

// LeafSpans yields the fences of each leaf in turn. They are valid for one step.
func (e *Engine) LeafSpans(yield func(record.Span, error) bool) {
	s := leaf.NewScratch()
	defer s.Release()
	for from := range s.Walk(record.Span{}) {
		var l leaf.Leaf
		err := e.latchFrom(&l, from, record.Forward, &s.Span)
		if err == nil {
			l.Unlatch()
		}
		if !yield(s.Span, err) || err != nil {
			return
		}
	}
}
