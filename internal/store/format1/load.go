package format1

import (
	"cmp"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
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
	f.Leaves, err = overlay.OpenPages(s.path(LeavesName), mode, options)
	if err != nil {
		return f, s.openError(LeavesName, err)
	}
	f.Values, err = overlay.Open(s.path(valuesName), mode)
	if err != nil {
		return f, s.openError(valuesName, err)
	}
	return f, nil
}

// Index is the checkpoint of a store, with an index of the present format.
type Index struct {
	File       *disk.File
	Checkpoint mapping.Epoch
	Root       disk.NodeRef
	ValueSlots int64
}

// BuildIndex writes an index of the checkpoint's leaves. Recover must follow, on an engine of the result.
//
// The two files number their slots apart, where the engine has one map. So that map hands out
// no slot that either file has, and the checkpoint's pin keeps any from being freed.
func (s *Store) BuildIndex(f Files, fanout int) (Index, error) {
	leavesSize, leavesErr := f.Leaves.Size()
	valuesSize, valuesErr := f.Values.Size()
	if err := cmp.Or(leavesErr, valuesErr); err != nil {
		return Index{}, fmt.Errorf("bftree: %w", err)
	}
	file := disk.New(f.Leaves, disk.Config{Path: s.path(LeavesName), Seed: s.header.Store.Seed(), NextPage: disk.Sequence(sched.Random.Uint32())})
	file.KeepValuesIn(f.Values, s.path(valuesName))
	file.Slots.Open(mapping.Slot((max(leavesSize, valuesSize)+space.SlotSize-1)/space.SlotSize), new(space.Usage))
	b := &indexBuilder{store: s, leavesSize: leavesSize, valuesSize: valuesSize}
	b.builder = disk.Builder{File: file, Fanout: fanout, Slots: new(space.Usage)}
	if err := s.readCheckpoint(b); err != nil {
		return Index{}, err
	}
	root, err := b.builder.Finish()
	return Index{file, s.header.Checkpoint, root, b.valueSlots}, err
}

// indexBuilder is the visitor of BuildIndex.
type indexBuilder struct {
	discard
	store                              *Store
	leavesSize, valuesSize, valueSlots int64
	builder                            disk.Builder
}

func (b *indexBuilder) Leaf(low []byte, leaf mapping.Leaf) error {
	if space.Offset(leaf.Slot)+space.SlotSize > b.leavesSize {
		return fault.Corrupt(b.store.path(LeavesName), b.leavesSize, "the file is cut short")
	}
	return b.builder.Add(low, leaf)
}

func (b *indexBuilder) Extent(run space.Run) error {
	if space.Offset(run.Last()) >= b.valuesSize {
		return fault.Corrupt(b.store.path(valuesName), b.valuesSize, "the file is cut short")
	}
	b.valueSlots += int64(run.Count)
	return nil
}

// Recover gives the leaves their dirty records, replays the logs, and lays the keys out as package
// keyspace does.
func (s *Store) Recover(e *engine.Engine) error {
	if err := s.readCheckpoint(changesLoader{engine: e}); err != nil || s.Empty {
		return err
	}
	if _, err := e.Replay(wal.Config{FS: s.files, Dir: s.dir, Store: uint64(s.header.Store)}, s.header.FirstLog, nil); err != nil {
		return err
	}
	return escapeKeys(e)
}

// changesLoader is the visitor of Recover.
type changesLoader struct {
	discard
	engine *engine.Engine
}

func (l changesLoader) Changes(page minipage.Page) error {
	fits, err := l.engine.SetChanges(page)
	if err == nil && !fits {
		return errMalformed
	}
	return err
}
