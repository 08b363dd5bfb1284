package bftree_test

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

const (
	smallestCache = 128 << 10
	pageSize      = 4096
	largeValue    = 10_000 // bytes; far too long for a leaf
	uncachedValue = 64<<10 + 1

	storeFile = "bftree.db" // in a store's directory
	logPrefix = storeFile + "-log."
)

func require(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError checks that err matches target, if there is one, and says all of words.
func wantError(t *testing.T, err, target error, words ...string) {
	t.Helper()
	if err == nil || target != nil && !errors.Is(err, target) ||
		slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(err.Error(), word) }) {
		t.Errorf("got the error %v; want %v with %q", err, target, words)
	}
}

func errorOf[T any](_ T, err error) error { return err }

// sized returns full, or a fraction of it with -short.
func sized(full, divisor int) int {
	if testing.Short() {
		return full / divisor
	}
	return full
}

func keyOf(i int) []byte { return fmt.Appendf(nil, "key%09d", i) }

func keyRange(from, to int) bftree.Range { return bftree.Range{Start: keyOf(from), End: keyOf(to)} }

// valueOf returns size bytes that differ from one seed to the next.
func valueOf(seed, size int) []byte {
	unit := fmt.Appendf(nil, "%d,", seed)
	return bytes.Repeat(unit, size/len(unit)+1)[:size]
}

// ascending yields the first count keys, with values of one size.
func ascending(count, size int) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for i := 0; i < count && yield(keyOf(i), valueOf(i, size)); {
			i++
		}
	}
}

func shuffled(count int) []int { return rand.New(rand.NewPCG(1, 0)).Perm(count) }

// inBothModes runs a test under each buffer manager, with the smallest cache and no log.
func inBothModes(t *testing.T, test func(*testing.T, bftree.Options)) {
	opts := bftree.Options{CacheSize: smallestCache, Durability: bftree.NoLog}
	t.Run("mini-pages", func(t *testing.T) { test(t, opts) })
	opts.Flash = new(flashbuf.Config)
	t.Run("flash", func(t *testing.T) { test(t, opts) })
}

// simulatedDir returns a directory on a new simulated disk, whose syncs cost nothing.
func simulatedDir(t *testing.T) (string, *simdisk.Disk) {
	disk := simdisk.New(1)
	return mountDir(t, disk), disk
}

func mountDir(t *testing.T, disk *simdisk.Disk) string {
	t.Cleanup(vfs.Mount(disk.Root(), disk))
	return filepath.Join(disk.Root(), "store")
}

// readFiles returns the contents of a real directory.
func readFiles(t *testing.T, dir string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	require(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		require(t, err)
		files[entry.Name()] = string(data)
	}
	return files
}

// fileWith makes a real file, alone in its directory.
func fileWith(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "data.db")
	require(t, os.WriteFile(path, data, 0o600))
	return path
}

// editFile changes the contents of a real file.
func editFile(t *testing.T, path string, edit func(data []byte)) {
	t.Helper()
	data, err := os.ReadFile(path)
	require(t, err)
	edit(data)
	require(t, os.WriteFile(path, data, 0o600))
}

// A subject is a tree beside its model. Its own methods write to both, and end the
// test on an error.
type subject struct {
	*bftree.Tree
	t    *testing.T
	dir  string // or the file, if open is OpenFile
	open func(string, *bftree.Options) (*bftree.Tree, error)
	want model.Records
}

// openSubject opens dir until the test ends.
func openSubject(t *testing.T, dir string, opts bftree.Options) *subject {
	t.Helper()
	return openWith(t, bftree.Open, dir, opts)
}

// openFileSubject opens a store of one file until the test ends.
func openFileSubject(t *testing.T, path string, opts bftree.Options) *subject {
	t.Helper()
	return openWith(t, bftree.OpenFile, path, opts)
}

func openWith(t *testing.T, open func(string, *bftree.Options) (*bftree.Tree, error), path string, opts bftree.Options) *subject {
	t.Helper()
	if opts.CacheSize == 0 && testing.Short() {
		opts.CacheSize = 16 << 20 // Under the race detector, Open clears the whole cache.
	}
	tree, err := open(path, &opts)
	require(t, err)
	s := &subject{Tree: tree, t: t, dir: path, open: open}
	t.Cleanup(func() {
		if err := s.Close(); err != nil && !errors.Is(err, bftree.ErrClosed) {
			t.Error(err)
		}
	})
	return s
}

// newSubject makes a store on a simulated disk.
func newSubject(t *testing.T, opts bftree.Options) *subject {
	t.Helper()
	dir, _ := simulatedDir(t)
	return openSubject(t, dir, opts)
}

func (s *subject) reopen(opts bftree.Options) {
	s.t.Helper()
	require(s.t, s.Close())
	tree, err := s.open(s.dir, &opts)
	require(s.t, err)
	s.Tree = tree
}

// expect puts a key in the model alone. It copies its arguments, which the caller may reuse.
func (s *subject) expect(key, value []byte) { s.want.Put(bytes.Clone(key), bytes.Clone(value)) }

func (s *subject) put(key, value []byte) {
	if err := s.Put(key, value); err != nil {
		s.t.Fatalf("Put(%q): %v", key, err)
	}
	s.expect(key, value)
}

func (s *subject) delete(key []byte) {
	if err := s.Delete(key); err != nil {
		s.t.Fatalf("Delete(%q): %v", key, err)
	}
	s.want.Delete(key)
}

func (s *subject) deleteRange(r bftree.Range) {
	s.t.Helper()
	require(s.t, s.DeleteRange(r))
	s.want.DeleteRange(r)
}

func (s *subject) load(count, size int) {
	s.t.Helper()
	require(s.t, s.BulkLoad(ascending(count, size)))
	for key, value := range ascending(count, size) {
		s.want.Put(key, value)
	}
}

func (s *subject) snapshot() *bftree.Snapshot {
	s.t.Helper()
	snapshot, err := s.Snapshot()
	require(s.t, err)
	return snapshot
}

// verify compares the tree with its model, and runs Check.
func (s *subject) verify() {
	s.t.Helper()
	verifyRecords(s.t, s.want, s)
	require(s.t, s.Check(s.t.Context()))
}

// leafReads returns the pages read while work ran.
func (s *subject) leafReads(work func()) uint64 {
	before := s.Stats().LeafReads
	work()
	return s.Stats().LeafReads - before
}
