package format1

import (
	"bytes"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/store/maintain"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
	"github.com/gobftree/go-bftree/wal"
)

// Files is the leaves and the values of a store, in files that keep their writes in memory.
type Files struct {
	Leaves vfs.PageFile
	Values vfs.File
}

// OpenFiles opens the store's leaves and values. The caller closes those that are not nil.
func (s *Store) OpenFiles(options vfs.PageOptions) (f Files, err error) {
	overlay, mode := vfs.NewOverlay(s.files), vfs.ReadWrite
	if s.Empty {
		mode = vfs.Create
	}
	if f.Leaves, err = overlay.OpenPages(s.path(LeavesName), mode, options); err != nil {
		return f, s.openError(LeavesName, err)
	}
	if f.Values, err = overlay.Open(s.path(valuesName), mode); err != nil {
		return f, s.openError(valuesName, err)
	}
	return f, nil
}

// NewEngine makes an engine whose pages and values take their slots from one map.
type NewEngine func(*disk.File, mapping.Epoch, disk.NodeRef) (*engine.Engine, error)

// Load recovers the store into an engine, and lays its keys out as package keyspace does.
//
// The two files number their slots apart, where the engine has one map. So that map hands out
// no slot that either file has, and the checkpoint's pin keeps any from being freed.
func (s *Store) Load(f Files, fanout int, newEngine NewEngine) error {
	ld := &loader{store: s, newEngine: newEngine}
	var err error
	if ld.leavesSize, err = f.Leaves.Size(); err == nil {
		ld.valuesSize, err = f.Values.Size()
	}
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	pages := disk.New(f.Leaves, disk.Config{Path: s.path(LeavesName), Seed: s.header.Store.Seed(), NextPage: disk.Sequence(sched.Random.Uint32())})
	pages.KeepValuesIn(f.Values, s.path(valuesName))
	pages.Slots.Open(mapping.Slot((max(ld.leavesSize, ld.valuesSize)+space.SlotSize-1)/space.SlotSize), new(space.Usage))
	ld.builder = disk.Builder{File: pages, Fanout: fanout, Slots: new(space.Usage)}
	if err := s.readCheckpoint(ld); err != nil {
		return err
	}
	if err := ld.finishIndex(); err != nil || s.Empty {
		return err
	}
	if _, err := maintain.Replay(ld.engine, wal.Config{FS: s.files, Dir: s.dir, Store: uint64(s.header.Store)}, s.header.FirstLog, nil); err != nil {
		return err
	}
	return escapeKeys(ld.engine)
}

// loader is the visitor that writes an index of the checkpoint's leaves, and then gives the
// leaves their dirty records.
type loader struct {
	store                  *Store
	leavesSize, valuesSize int64
	valueSlots             int64
	builder                disk.Builder
	newEngine              NewEngine
	engine                 *engine.Engine // once the index is complete
	span                   record.Span
}

func (ld *loader) Leaf(low []byte, leaf mapping.Leaf) error {
	if space.Offset(leaf.Slot)+space.SlotSize > ld.leavesSize {
		return fault.Corrupt(ld.store.path(LeavesName), ld.leavesSize, "the file is cut short")
	}
	return ld.builder.Add(low, leaf)
}

func (ld *loader) Extent(run space.Run) error {
	if space.Offset(run.Start+mapping.Slot(run.Count-1)) >= ld.valuesSize {
		return fault.Corrupt(ld.store.path(valuesName), ld.valuesSize, "the file is cut short")
	}
	ld.valueSlots += int64(run.Count)
	return nil
}

func (ld *loader) finishIndex() error {
	if ld.engine != nil {
		return nil
	}
	root, err := ld.builder.Finish()
	if err != nil {
		return err
	}
	if ld.engine, err = ld.newEngine(ld.builder.File, ld.store.header.Checkpoint, root); err == nil {
		ld.engine.Tree.Counters.ValueSlots.Store(ld.valueSlots)
	}
	return err
}

func (ld *loader) Changes(page minipage.Page) error {
	if err := ld.finishIndex(); err != nil {
		return err
	}
	t := ld.engine.Tree
	var l tree.Leaf
	if err := t.Acquire(&l, page.Low(), tree.Exclusive); err != nil {
		return err
	}
	defer t.Finish(&l, tree.Exclusive)
	if t.Locate(page.Low(), &ld.span); l.Mini != nil || !page.HasFences(ld.span.Low, ld.span.High) {
		return errMalformed
	}
	if l.Disk().Slot == 0 {
		page.MarkWhole()
	}
	t.Restore(&l, bytes.Clone(page))
	return nil
}
