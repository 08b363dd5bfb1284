// Package enginetest opens a store on files in memory, and shows its inside to the tests of the engine.
// The store has no log and starts no goroutine, so its I/O can be counted exactly.
package enginetest

import (
	"cmp"
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Options shapes a Fixture. Its zero value gives a buffer of 1 MiB, and an index that stays
// in memory.
type Options struct {
	BufferSize, IndexMemory int64
	// These are those of cache.Policy.
	PromotionRate         float64
	Throttled, NeverMerge bool
}

// Fanout is small, so that a few hundred records make a deep index.
const Fanout = 4

// Fixture is an engine, and a model of its records. Its methods fail the test on any error.
type Fixture struct {
	*engine.Engine
	engine.Parts
	Store    *store.Store
	File     *disk.File
	Commits  *commit.Queue
	Counters *stats.Counters
	Model    model.Records
	Scratch  *FlakyFile

	t     testing.TB
	files *fileSystem
}

// fileSystem is the files of one store, in memory.
type fileSystem struct {
	vfs.FS
	path          string
	file, scratch *FlakyFile // the last to be opened
}

func newFileSystem(t testing.TB) *fileSystem {
	dir := t.TempDir() // It only provides a name that no other test has.
	files := &fileSystem{FS: vfs.NewMemory(), path: filepath.Join(dir, "store")}
	Must(t, files.MkdirAll(dir))
	t.Cleanup(vfs.Mount(dir, files))
	return files
}

func (s *fileSystem) OpenPages(path string, mode vfs.Mode, options vfs.PageOptions) (vfs.PageFile, error) {
	file, err := s.FS.OpenPages(path, mode, options)
	if err != nil {
		return nil, err
	}
	flaky := &FlakyFile{PageFile: file}
	if path == s.path {
		s.file = flaky
	} else {
		s.scratch = flaky
	}
	return flaky, nil
}

// FlakyFile is a file whose reads fail while ReadErr is set.
type FlakyFile struct {
	vfs.PageFile
	ReadErr    error
	beforeSync func()
}

// ReadAt implements io.ReaderAt.
func (f *FlakyFile) ReadAt(buffer []byte, offset int64) (int, error) {
	if f.ReadErr != nil {
		return 0, f.ReadErr
	}
	return f.PageFile.ReadAt(buffer, offset)
}

// Sync implements vfs.File.
func (f *FlakyFile) Sync() error {
	if f.beforeSync != nil {
		f.beforeSync()
	}
	return f.PageFile.Sync()
}

// BeforeSync has observe called before each sync of the store's file.
func (f *Fixture) BeforeSync(observe func()) { f.files.file.beforeSync = observe }

// Must fails the test if err is not nil.
func Must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// New returns a fixture with no records.
func New(t testing.TB, o Options) *Fixture { return open(t, newFileSystem(t), o) }

// FromFile returns a fixture on a store whose file has the given contents. Its model is empty.
func FromFile(t testing.TB, contents []byte, o Options) *Fixture {
	t.Helper()
	files := newFileSystem(t)
	file, err := files.Open(files.path, vfs.Create)
	Must(t, err)
	_, err = file.WriteAt(contents, 0)
	Must(t, errors.Join(err, file.Close()))
	return open(t, files, o)
}

func open(t testing.TB, files *fileSystem, o Options) *Fixture {
	t.Helper()
	s, err := store.OpenFile(files.path, store.Config{
		Options: engine.Options{
			CacheSize: cmp.Or(o.BufferSize, 1<<20), PromotionRate: o.PromotionRate, CopyOnAccessShare: 0.1,
			Off: ablate.Switches{Background: true, Merges: o.NeverMerge, Fanout: Fanout, IndexMemory: o.IndexMemory},
		},
		Pages:  vfs.PageOptions{Direct: !o.Throttled}, // Only a store that uses the page cache throttles.
		Logger: slog.New(slog.DiscardHandler),
	})
	Must(t, err)
	parts := store.PartsOf(s)
	f := &Fixture{
		Engine: parts.Engine, Parts: engine.PartsOf(parts.Engine), Store: s, File: parts.File, Commits: parts.Commits,
		Counters: s.Stats().Counters, Scratch: files.scratch, t: t, files: files,
	}
	t.Cleanup(func() {
		if f.Store != nil && !t.Failed() { // A failed test may still hold a latch.
			Must(t, s.Close())
		}
	})
	return f
}

// Checkpoint writes a checkpoint.
func (f *Fixture) Checkpoint() {
	f.t.Helper()
	Must(f.t, f.Store.Checkpoint())
}

// Reopen closes the store, and returns a fixture on it with nothing in memory.
func (f *Fixture) Reopen(o Options) *Fixture {
	f.t.Helper()
	Must(f.t, f.Store.Close())
	f.Store = nil
	next := open(f.t, f.files, o)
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
