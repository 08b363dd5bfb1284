package bftree_test

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// fillMixed writes small and large values.
func (s *subject) fillMixed() {
	for _, i := range shuffled(600) {
		s.put(keyOf(i), valueOf(i, []int{0, 100, 900, pageSize, largeValue + i}[i%5]))
	}
}

func TestAClosedStoreIsOneFileThatCanBeCopiedAndRenamed(t *testing.T) {
	for _, durability := range []bftree.Durability{bftree.AsyncLog, bftree.NoLog} {
		opts, dir := bftree.Options{Durability: durability}, t.TempDir()
		s := openFileSubject(t, filepath.Join(dir, "first"), opts)
		s.fillMixed()
		require(t, s.Close())
		files := readFiles(t, dir)
		if len(files) != 1 {
			t.Fatalf("the store is %d files", len(files))
		}
		require(t, os.Rename(s.dir, filepath.Join(dir, "renamed")))
		require(t, os.WriteFile(filepath.Join(dir, "renamed2"), []byte(files["first"]), 0o600))

		// Both are open at once, side by side, and go their own ways.
		twins := []*subject{openFileSubject(t, filepath.Join(dir, "renamed"), opts), openFileSubject(t, filepath.Join(dir, "renamed2"), opts)}
		for i, twin := range twins {
			twin.want = slices.Clone(s.want)
			twin.put(keyOf(i), []byte("changed"))
		}
		for _, twin := range twins {
			twin.reopen(opts)
			twin.verify()
		}
	}
}

func TestAnEmptyFileBecomesAStoreUnlessReadOnly(t *testing.T) {
	path, readOnly := fileWith(t, nil), &bftree.Options{ReadOnly: true}
	wantError(t, errorOf(bftree.OpenFile(path, readOnly)), fs.ErrNotExist)
	wantError(t, errorOf(bftree.OpenFile(path+"2", readOnly)), fs.ErrNotExist)
	wantError(t, errorOf(bftree.OpenFile(filepath.Join(path+"3", "file"), nil)), fs.ErrNotExist)
	wantError(t, errorOf(bftree.OpenFile("", nil)), nil, "path", "InMemory")
	if got := readFiles(t, filepath.Dir(path)); !maps.Equal(got, map[string]string{"data.db": ""}) {
		t.Fatalf("the directory now holds %.20q", got)
	}
	s := openFileSubject(t, path, bftree.Options{})
	s.put(keyOf(1), nil)
	s.reopen(*readOnly)
	s.verify()
}

func TestAFileThatIsNoStoreIsLeftUntouched(t *testing.T) {
	boltPage := append(make([]byte, 16), "\xed\xda\x0c\xed\x02\x00\x00\x00\x00\x10"...)
	boltPage = append(boltPage, make([]byte, pageSize-len(boltPage))...)
	for name, data := range map[string][]byte{
		"a line":           []byte("hello\n"),
		"text":             valueOf(1, 100_000),
		"one zero":         {0},
		"a sector of zero": make([]byte, 512),
		"a page of zero":   make([]byte, pageSize),
		"two of them":      make([]byte, 2*pageSize),
		"many of them":     make([]byte, 100*pageSize),
		"bbolt":            bytes.Repeat(boltPage, 4),
		"format 1 header":  []byte(readFiles(t, v1Dir)["bftree.header"]),
	} {
		t.Run(name, func(t *testing.T) {
			path := fileWith(t, data)
			for _, opts := range []*bftree.Options{nil, {ReadOnly: true}, {Durability: bftree.NoLog}} {
				wantError(t, errorOf(bftree.OpenFile(path, opts)), bftree.ErrCorrupt, "data.db", "not a store")
			}
			if got := readFiles(t, filepath.Dir(path)); !maps.Equal(got, map[string]string{"data.db": string(data)}) {
				t.Errorf("the directory now holds %.20q", got)
			}
		})
	}
}

func TestAFileThatCannotBeExaminedIsLeftUntouched(t *testing.T) {
	for _, op := range []simdisk.Op{simdisk.OpSize, simdisk.OpList, simdisk.OpRead} {
		path, disk := simulatedDir(t)
		file, err := disk.Open(path, vfs.Create)
		require(t, err)
		require(t, errorOf(file.WriteAt(valueOf(1, pageSize), 0)))
		refuseCalls(disk, op, "")
		disk.Observe(func(call simdisk.Call) {
			if call.Op == simdisk.OpWrite || call.Op == simdisk.OpTruncate {
				t.Errorf("after a failed %s: %v", op, call)
			}
		})
		wantError(t, errorOf(bftree.OpenFile(path, nil)), nil, string(op))
		require(t, file.Close())
	}
}

func TestOpenFileRefusesADirectory(t *testing.T) {
	parent := t.TempDir()
	dir := filepath.Join(parent, "store")
	require(t, openSubject(t, dir, bftree.Options{}).Close())
	before := readFiles(t, dir)
	for _, opts := range []*bftree.Options{nil, {ReadOnly: true}, {DirectIO: true}} {
		wantError(t, errorOf(bftree.OpenFile(dir, opts)), nil, "store", "is a directory")
	}
	if entries, err := os.ReadDir(parent); err != nil || len(entries) != 1 || !maps.Equal(readFiles(t, dir), before) {
		t.Errorf("the store has changed, or has company: %v, %v", entries, err)
	}
}

func TestAFileIsLockedUnderBothOfItsNames(t *testing.T) {
	s := openSubject(t, t.TempDir(), bftree.Options{})
	path := filepath.Join(s.dir, storeFile)
	wantError(t, errorOf(bftree.OpenFile(path, nil)), bftree.ErrLocked, storeFile)
	wantError(t, errorOf(bftree.OpenFile(path, &bftree.Options{ReadOnly: true})), bftree.ErrLocked)
	s.put(keyOf(1), nil)
	require(t, s.Close())
	verifyRecords(t, s.want, openFileSubject(t, path, bftree.Options{ReadOnly: true}))
	wantError(t, errorOf(bftree.Open(s.dir, nil)), bftree.ErrLocked)
}

func TestAReadOnlyFileIsNeverWritten(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{})
	s.fillMixed()
	crashed := disk.PowerCut()
	require(t, s.Close())
	for _, image := range []*simdisk.Disk{crashed, disk.PowerCut()} {
		again := openFileSubject(t, filepath.Join(mountDir(t, image), storeFile), bftree.Options{ReadOnly: true})
		again.want = slices.Clone(s.want)
		again.verify()
		changesOf(again.Tree).want(t, bftree.ErrReadOnly)
		require(t, again.Close())
		if counts := image.Counts(); counts.OpenHandles > 0 || counts.Mutations > 0 {
			t.Errorf("the disk saw %+v", counts)
		}
	}
}

func TestLargeValuesUnderDirectIO(t *testing.T) {
	path, opts := fileWith(t, nil), bftree.Options{CacheSize: smallestCache, DirectIO: true, Durability: bftree.NoLog}
	tree, err := bftree.OpenFile(path, &opts)
	if err != nil && strings.Contains(err.Error(), "DirectIO") {
		t.Skip(err)
	}
	require(t, err)
	require(t, tree.Close())
	s := openFileSubject(t, path, opts)
	for i, size := range []int{2500, pageSize - 1, pageSize, pageSize + 1, largeValue, 1<<20 + 1, 3 << 20} {
		s.put(keyOf(i), valueOf(i, size+1)[1:]) // The slice is not aligned either.
	}
	s.delete(keyOf(5))
	require(t, s.Compact(t.Context()))
	s.reopen(opts)
	s.verify()
	backup := t.TempDir()
	require(t, s.Backup(t.Context(), backup))
	verifyRecords(t, s.want, openSubject(t, backup, opts))
}
