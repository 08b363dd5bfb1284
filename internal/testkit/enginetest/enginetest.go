// Package enginetest builds an engine on files in memory, for the tests of the engine's
// packages. The engine has no log and starts no goroutine, so its I/O can be counted exactly.
package enginetest

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/circbuf"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/store/maintain"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Options shapes a Fixture. Its zero value gives a buffer of 1 MiB, and an index that stays
// in memory.
type Options struct {
	BufferSize, IndexMemory int64
	// Policy gets its Traits from the buffer.
	Policy cache.Policy
}

// Fanout is small, so that a few hundred records make a deep index.
const Fanout = 4

// Fixture is an engine, and a model of its records. Its methods fail the test on any error.
type Fixture struct {
	*engine.Engine
	Model   model.Records
	SlotMap *disk.SlotMap
	Scratch *FlakyFile

	t      testing.TB
	file   vfs.PageFile
	header disk.Header
}

// FlakyFile is a file whose reads fail while ReadErr is set.
type FlakyFile struct {
	vfs.PageFile
	ReadErr error
}

// ReadAt implements io.ReaderAt.
func (f *FlakyFile) ReadAt(buffer []byte, offset int64) (int, error) {
	if f.ReadErr != nil {
		return 0, f.ReadErr
	}
	return f.PageFile.ReadAt(buffer, offset)
}

// Must fails the test if err is not nil.
func Must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// NewFile returns an empty file in memory.
func NewFile(t testing.TB) vfs.PageFile {
	file, err := vfs.NewMemory().OpenPages("file", vfs.Create, vfs.PageOptions{})
	Must(t, err)
	return file
}

// New returns a fixture with no records.
func New(t testing.TB, o Options) *Fixture { return Open(t, NewFile(t), disk.Header{}, o) }

// Open returns a fixture on the checkpoint that h names. Its model is empty.
func Open(t testing.TB, file vfs.PageFile, h disk.Header, o Options) *Fixture {
	t.Helper()
	f := &Fixture{Scratch: &FlakyFile{PageFile: NewFile(t)}, t: t, file: file, header: h}
	pages := disk.New(file, disk.Config{Path: "file", Seed: h.Store.Seed(), NextPage: h.NextPage})
	slots := pages.Slots
	slotMap, err := pages.ReadSlotMap(h.SlotMap, disk.KeepAll)
	Must(t, err)
	slots.Open(disk.HeaderSlots, slotMap.InUse())
	manager, err := circbuf.New(cmp.Or(o.BufferSize, 1<<20), 0.1)
	Must(t, err)
	leaves, err := tree.New(tree.Config{
		Guard: life.NewGuard(slog.New(slog.DiscardHandler)), Buffer: manager,
		Slots: slots, Pages: pages,
		Scratch: cut.Scratch{File: disk.New(f.Scratch, disk.Config{Path: "scratch"})}, Fanout: Fanout,
		IndexMemory: tree.IndexMemory{Limit: cmp.Or(o.IndexMemory, 1<<30)}, PendingFreeLimit: life.NewLimit(nil),
	}, h.Checkpoint, h.Root)
	Must(t, err)
	o.Policy.Traits = manager.Traits()
	f.Engine, f.SlotMap = engine.New(leaves, o.Policy, compress.New(false)), slotMap
	maintain.CountSlots(leaves, slotMap)
	t.Cleanup(func() {
		if !t.Failed() { // A failed test may still hold a latch.
			Must(t, errors.Join(f.Shutdown(), manager.Close()))
		}
	})
	return f
}

// Checkpoint writes a checkpoint, and frees what only the last one needed.
func (f *Fixture) Checkpoint() {
	f.t.Helper()
	view, err := maintain.NewCheckpointView(f.Engine)
	Must(f.t, err)
	h := &f.header
	h.Root, err = view.Write(f.SlotMap, disk.KeepAll)
	Must(f.t, err)
	f.Tree.Cuts().Unpin(h.Checkpoint)
	h.Checkpoint, h.SlotMap, h.NextPage = view.Epoch(), f.SlotMap.At(), f.Tree.Pages.NextSequence()
}

// Reopen writes a checkpoint, and returns a fixture on it with nothing in memory. The old
// fixture must not be used again.
func (f *Fixture) Reopen(o Options) *Fixture {
	f.t.Helper()
	f.Checkpoint()
	next := Open(f.t, f.file, f.header, o)
	next.Model = slices.Clone(f.Model)
	return next
}

// Cold returns a fixture with nothing in memory, whose leaves hold the keys numbered below
// count. Their values have 100 bytes.
func Cold(t testing.TB, count int, o Options) *Fixture {
	t.Helper()
	f := New(t, Options{})
	f.Fill(count, 100)
	f.MergeAll()
	return f.Reopen(o)
}
