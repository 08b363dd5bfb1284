package wal

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func wantFiles(t *testing.T, c Config, want ...string) {
	t.Helper()
	if got, err := c.FS.List(c.Dir); err != nil || !slices.Equal(got, want) {
		t.Fatalf("the files are %q, want %q: %v", got, want, err)
	}
}

func createWith(t *testing.T, c Config, record string) *Log {
	t.Helper()
	l := create(t, c)
	_, err := l.Append([]byte(record))
	must(t, errors.Join(err, l.Sync()))
	return l
}

// The deprecated Open goes on after the records that Replay found, where Create starts afresh.
func TestOpenContinuesAfterATornTail(t *testing.T) {
	c := configOn(t, vfs.NewMemory())
	resume := func(first Number, records ...[]byte) {
		_, tail, err := replay(c, first)
		must(t, err)
		l, err := Open(c, tail)
		must(t, err)
		for _, record := range records {
			_, err := l.Append(record)
			must(t, errors.Join(err, l.Sync()))
		}
		must(t, l.Close())
	}
	kept, torn, later := []byte("kept"), []byte("torn"), []byte("later")
	resume(0, kept, torn)
	content := readLog(t, c, 1)
	writeLog(t, c, 1, content[:bytes.Index(content, torn)])

	resume(1) // This leaves log 2 without records, so the next Open uses it again.
	resume(1, later)
	wantRecords(t, c, 1, [][]byte{kept, later})
	wantFiles(t, c, c.FileName(1), c.FileName(2))
}

func TestCreateStartsAboveTheLogsOfAnotherStore(t *testing.T) {
	disk := simdisk.New(1)
	c := configOn(t, disk)
	must(t, createWith(t, c, "old").Close())
	c.Store++
	l := createWith(t, c, "new")
	crashed := c
	crashed.FS = disk.PowerCut()
	wantRecords(t, crashed, 2, [][]byte{[]byte("new")})
	must(t, errors.Join(l.RemoveBefore(2), l.Close()))
	wantFiles(t, c, c.FileName(2))
}

func TestCreateDoesWithoutTheSizeOfAnOldLog(t *testing.T) {
	for _, op := range []simdisk.Op{simdisk.OpOpen, simdisk.OpSize} {
		disk := simdisk.New(1)
		c := configOn(t, disk)
		must(t, createWith(t, c, "old").Close())
		disk.FailMatching(func(call simdisk.Call) bool { return call.Op == op && call.Name == filepath.ToSlash(c.path(1)) })
		l := create(t, c)
		if _, failed := disk.Heal(); !failed {
			t.Fatalf("no %s of the old log failed", op)
		}
		must(t, errors.Join(l.RemoveBefore(2), l.Close()))
		wantFiles(t, c, c.FileName(2))
	}
}

func TestLogsWithAnotherPrefixAreLeftAlone(t *testing.T) {
	ours := configOn(t, vfs.NewMemory())
	theirs := ours
	ours.Prefix, theirs.Prefix = "a.log.", "a.log.1.log."
	for _, c := range []Config{theirs, ours, ours} {
		must(t, createWith(t, c, c.Prefix).Close())
	}
	wantFiles(t, ours, "a.log.00000001", "a.log.00000002", "a.log.1.log.00000001")
	must(t, RemoveAll(ours))
	wantFiles(t, ours, "a.log.1.log.00000001")
	wantRecords(t, theirs, 1, [][]byte{[]byte(theirs.Prefix)})
}

// stuckFile is a file system in which one file cannot be removed.
type stuckFile struct {
	vfs.FS
	path string
}

func (s stuckFile) Remove(path string) error {
	if path == s.path {
		return os.ErrPermission
	}
	return s.FS.Remove(path)
}

func TestRemoveAllGoesOnAfterAFailure(t *testing.T) {
	c := configOn(t, vfs.NewMemory())
	for range 3 {
		must(t, createWith(t, c, "record").Close())
	}
	c.FS = stuckFile{c.FS, c.path(1)}
	if err := RemoveAll(c); !errors.Is(err, os.ErrPermission) {
		t.Fatalf("got %v", err)
	}
	wantFiles(t, c, c.FileName(1))
}
