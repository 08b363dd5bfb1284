//go:build unix

package bftree_test

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobftree/go-bftree/bftree"
)

func TestAPathMeansWhatTheKernelTakesItFor(t *testing.T) {
	for _, relative := range []bool{false, true} {
		target, home := t.TempDir(), t.TempDir()
		require(t, os.Mkdir(filepath.Join(target, "child"), 0o700))
		require(t, os.Symlink(filepath.Join(target, "child"), filepath.Join(home, "link")))
		t.Chdir(home)
		prefix := home + "/link/../"
		if relative {
			prefix = "link/../"
		}
		s := openSubject(t, prefix+"data", bftree.Options{FastDir: prefix + "fast", FastSize: 1 << 20})
		s.put([]byte("key"), []byte("value"))
		require(t, s.Backup(t.Context(), prefix+"backup"))
		require(t, errorOf(os.Stat(filepath.Join(target, "fast", "bftree.fast"))))
		s.reopen(bftree.Options{ReadOnly: true})
		s.verify()
		require(t, s.Close())
		for _, name := range []string{"data", "backup"} {
			verifyRecords(t, s.want, openSubject(t, filepath.Join(target, name), bftree.Options{ReadOnly: true}))
		}
	}
}

func TestAStoreStaysPutWhenItsLinkChanges(t *testing.T) {
	first, link := t.TempDir(), filepath.Join(t.TempDir(), "current")
	require(t, os.Symlink(first, link))
	s := openSubject(t, link, bftree.Options{Durability: bftree.NoLog})
	s.put([]byte("key"), []byte("value"))
	require(t, os.Remove(link))
	require(t, os.Symlink(t.TempDir(), link))
	require(t, s.Close())
	verifyRecords(t, s.want, openSubject(t, first, bftree.Options{}))
}

// The lock is an flock, so that other programs can take part. The first release takes it on the
// header of a store of format 1.
func TestTheLockIsAnFlock(t *testing.T) {
	s := openSubject(t, t.TempDir(), bftree.Options{})
	require(t, s.Close())
	testFlock(t, s.dir, storeFile, bftree.Options{}, bftree.Options{ReadOnly: true})
	testFlock(t, copyOfV1(t), "bftree.header", bftree.Options{ReadOnly: true})
}

func testFlock(t *testing.T, dir, name string, holders ...bftree.Options) {
	t.Helper()
	file, err := os.Open(filepath.Join(dir, name))
	require(t, err)
	defer file.Close()
	flock := func(how int) error { return unix.Flock(int(file.Fd()), how|unix.LOCK_NB) }
	require(t, flock(unix.LOCK_EX))
	for _, opts := range []bftree.Options{{}, {ReadOnly: true}} {
		wantError(t, errorOf(bftree.Open(dir, &opts)), bftree.ErrLocked)
	}
	require(t, flock(unix.LOCK_UN))
	for _, opts := range holders {
		s := openSubject(t, dir, opts)
		wantError(t, flock(unix.LOCK_EX), unix.EWOULDBLOCK)
		require(t, s.Close())
	}
}

func TestAFileKeepsItsLogBesideItselfAndNotItsLink(t *testing.T) {
	target, link := fileWith(t, nil), filepath.Join(t.TempDir(), "link")
	require(t, os.Symlink(target, link))
	s := openFileSubject(t, link, bftree.Options{})
	s.put([]byte("key"), []byte("value"))
	wantError(t, errorOf(bftree.OpenFile(target, nil)), bftree.ErrLocked)
	if beside := readFiles(t, filepath.Dir(link)); len(beside) != 1 {
		t.Errorf("the link's directory has %d files", len(beside))
	}
	crashed := t.TempDir()
	require(t, os.CopyFS(crashed, os.DirFS(filepath.Dir(target))))
	verifyRecords(t, s.want, openFileSubject(t, filepath.Join(crashed, filepath.Base(target)), bftree.Options{}))
}

// A store made through the link would have its log beside the link, where its own name finds none.
func TestADanglingLinkIsRefused(t *testing.T) {
	target, link := filepath.Join(t.TempDir(), "data.db"), filepath.Join(t.TempDir(), "link")
	require(t, os.Symlink(target, link))
	wantError(t, errorOf(bftree.OpenFile(link, nil)), os.ErrNotExist, "link")
	wantError(t, errorOf(os.Stat(target)), os.ErrNotExist)
}

func TestAPipeIsNoStore(t *testing.T) {
	dir := t.TempDir()
	pipe := filepath.Join(dir, "pipe")
	require(t, unix.Mkfifo(pipe, 0o600))
	wantError(t, errorOf(bftree.OpenFile(pipe, nil)), nil, "pipe", "not a regular file")
	wantError(t, errorOf(bftree.OpenFile(pipe, &bftree.Options{ReadOnly: true})), nil, "pipe", "not a regular file")
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
		t.Errorf("the directory now holds %v: %v", entries, err)
	}
}
