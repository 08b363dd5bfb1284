package format1

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
	"github.com/gobftree/go-bftree/wal"
)

// OpenFiles opens the store's leaves and values, as files that keep their writes in memory.
func (s *Store) OpenFiles(options vfs.PageOptions) (leaves vfs.PageFile, values vfs.File, err error) {
	overlay, mode := vfs.NewOverlay(s.files), vfs.ReadWrite
	if s.Empty {
		mode = vfs.Create
	}
	leaves, err = overlay.OpenPages(s.path(LeavesName), mode, options)
	if err != nil {
		return nil, nil, s.openError(LeavesName, err)
	}
	values, err = overlay.Open(s.path(valuesName), mode)
	if err != nil {
		return nil, nil, errors.Join(s.openError(valuesName, err), leaves.Close())
	}
	return leaves, values, nil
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
// Each of the two files numbers its slots from 1, but the engine has only one map of slots. So that map
// hands out only slots past the end of both files, and the checkpoint's pin keeps the others from being freed.
func (s *Store) BuildIndex(leaves vfs.PageFile, values vfs.File, fanout int) (Index, error) {
	leavesSize, leavesErr := leaves.Size()
	valuesSize, valuesErr := values.Size()
	if err := cmp.Or(leavesErr, valuesErr); err != nil {
		return Index{}, fmt.Errorf("bftree: %w", err)
	}
	file := disk.New(leaves, disk.Config{Path: s.path(LeavesName), Seed: s.header.Store.Seed(), NextPage: disk.Sequence(sched.Random.Uint32())})
	file.KeepValuesIn(values, s.path(valuesName))
	file.Slots.Open(mapping.Slot((max(leavesSize, valuesSize)+space.SlotSize-1)/space.SlotSize), new(space.Usage))

	builder := disk.Builder{File: file, Fanout: fanout, Slots: new(space.Usage)}
	index, v := Index{File: file, Checkpoint: s.header.Checkpoint}, discard
	v.leaf = func(low []byte, leaf mapping.Leaf) error {
		if space.Offset(leaf.Slot)+space.SlotSize > leavesSize {
			return fault.Corrupt(s.path(LeavesName), leavesSize, "the file is cut short")
		}
		return builder.Add(low, leaf)
	}
	v.extent = func(run space.Run) error {
		if space.Offset(run.Last()) >= valuesSize {
			return fault.Corrupt(s.path(valuesName), valuesSize, "the file is cut short")
		}
		index.ValueSlots += int64(run.Count)
		return nil
	}
	err := s.readCheckpoint(v)
	if err == nil {
		index.Root, err = builder.Finish()
	}
	return index, err
}

// Recover gives the leaves their dirty records, replays the logs, and lays the keys out as package
// keyspace does.
func (s *Store) Recover(e *engine.Engine) error {
	v := discard
	v.changes = func(page minipage.Page) error {
		fits, err := e.SetChanges(page)
		if err == nil && !fits {
			return errMalformed
		}
		return err
	}
	if err := s.readCheckpoint(v); err != nil || s.Empty {
		return err
	}
	if _, err := e.Replay(wal.Config{FS: s.files, Dir: s.dir, Store: uint64(s.header.Store)}, s.header.FirstLog, nil); err != nil {
		return err
	}
	return escapeKeys(e)
}

// escapeKeys makes room for buckets in a tree that stores all keys as they are: it moves
// the keys that start with the reserved prefix to their stored keys. It logs nothing,
// and nobody else uses the engine meanwhile.
func escapeKeys(e *engine.Engine) error {
	var before engine.Reader
	e.OpenReader(&before)
	defer before.Close()
	it := before.NewIter(keyspace.Reserved, engine.Passing)
	defer it.Close()
	if !it.Next() {
		return it.Err()
	}
	if err := e.Install(record.Op{Kind: record.DeleteRange, Key: keyspace.Reserved.Low}); err != nil {
		return err
	}
	var key []byte
	for more := true; more; more = it.Next() {
		key = keyspace.Own.Encode(key, it.Key())
		value := it.Value()
		if err := it.Err(); err != nil {
			return err
		}
		if err := e.Install(record.Op{Kind: record.Put, Key: key, Value: value}); err != nil {
			return err
		}
	}
	return it.Err()
}
