package bftree_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobftree/go-bftree/bftree"
)

const serviceUser, serviceGroup, thirdUser = 4101, 4102, 4103

// sharedTempDir returns a directory that every user can reach. It skips the test
// unless the process can give files away.
func sharedTempDir(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.Chown(dir, serviceUser, serviceGroup); err != nil {
		t.Skipf("needs root: %v", err)
	}
	require(t, os.Chmod(dir, 0o755))
	require(t, os.Chmod(filepath.Dir(dir), 0o755))
	return dir
}

// access is the owner and mode of a directory and of the files in it.
type access struct {
	user, group       int
	dirMode, fileMode fs.FileMode
}

// walk calls visit for dir and all below it, with the mode that each should have.
func (a access) walk(t *testing.T, dir string, visit func(path string, mode fs.FileMode)) {
	t.Helper()
	require(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			visit(path, a.dirMode)
		} else if err == nil {
			visit(path, a.fileMode)
		}
		return err
	}))
}

func (a access) set(t *testing.T, dir string) {
	t.Helper()
	a.walk(t, dir, func(path string, mode fs.FileMode) {
		require(t, os.Chown(path, a.user, a.group))
		require(t, os.Chmod(path, mode))
	})
}

func (a access) verify(t *testing.T, dir string) {
	t.Helper()
	a.walk(t, dir, func(path string, mode fs.FileMode) {
		var stat syscall.Stat_t
		require(t, syscall.Stat(path, &stat))
		got := fmt.Sprintf("%d:%d %v", stat.Uid, stat.Gid, fs.FileMode(stat.Mode).Perm())
		if want := fmt.Sprintf("%d:%d %v", a.user, a.group, mode); got != want {
			t.Errorf("%s is %s, want %s", path, got, want)
		}
	})
}

// storeWithAccess makes a closed store of one key below parent.
func storeWithAccess(t *testing.T, parent string, a access) string {
	s := openSubject(t, filepath.Join(parent, "store"), bftree.Options{})
	s.put([]byte("key"), []byte("value"))
	require(t, s.Close())
	a.set(t, s.dir)
	return s.dir
}

func testNewFilesFollow(t *testing.T, parent string, a access) {
	fast, backup := filepath.Join(parent, "fast"), filepath.Join(parent, "backups")
	s := openSubject(t, storeWithAccess(t, parent, a), bftree.Options{FastDir: fast, FastSize: 1 << 20})
	s.put([]byte("another"), nil)
	require(t, s.Checkpoint())
	require(t, s.Backup(t.Context(), filepath.Join(backup, "today")))
	for _, dir := range []string{s.dir, fast, backup} {
		a.verify(t, dir)
	}
}

func TestNewFilesFollowTheStoresMode(t *testing.T) {
	testNewFilesFollow(t, t.TempDir(), access{os.Geteuid(), os.Getegid(), 0o770, 0o660})
}

func TestNewFilesFollowTheStoresOwner(t *testing.T) {
	testNewFilesFollow(t, sharedTempDir(t), access{serviceUser, serviceGroup, 0o750, 0o640})
}

func testFilesBesideFollow(t *testing.T, dir string, a access) {
	s := openFileSubject(t, filepath.Join(dir, "data.db"), bftree.Options{})
	require(t, s.Close())
	a.set(t, dir)
	s = openFileSubject(t, s.dir, bftree.Options{})
	s.put([]byte("key"), nil)
	require(t, s.Checkpoint())
	a.verify(t, dir)
}

func TestTheFilesBesideAFileFollowItsMode(t *testing.T) {
	testFilesBesideFollow(t, t.TempDir(), access{os.Geteuid(), os.Getegid(), 0o700, 0o660})
}

func TestTheFilesBesideAFileFollowItsOwner(t *testing.T) {
	testFilesBesideFollow(t, sharedTempDir(t), access{thirdUser, serviceGroup, 0o755, 0o640})
}

func TestAMigratedStoreKeepsItsOwnerAndMode(t *testing.T) {
	dir, a := sharedTempDir(t), access{thirdUser, serviceGroup, 0o750, 0o640}
	require(t, os.CopyFS(dir, os.DirFS(v1Dir)))
	a.set(t, dir)
	openSubject(t, dir, bftree.Options{})
	a.verify(t, dir)
}

func TestRootMakesAStoreForTheOwnerOfItsDirectory(t *testing.T) {
	dir, backup := sharedTempDir(t), sharedTempDir(t)
	s := openSubject(t, dir, bftree.Options{})
	s.put([]byte("key"), nil)
	access{serviceUser, serviceGroup, 0o755, 0o600}.verify(t, dir)

	third := access{thirdUser, thirdUser, 0o700, 0o600}
	third.set(t, backup)
	require(t, s.Backup(t.Context(), backup))
	third.verify(t, backup)
}

// asUser runs work with the rights of a user, in a process of the test's own.
func asUser(t *testing.T, user, group int, work func()) {
	t.Helper()
	if err := syscall.Setegid(group); err != nil {
		t.Skip(err)
	}
	require(t, syscall.Seteuid(user))
	defer func() {
		require(t, syscall.Seteuid(0))
		require(t, syscall.Setegid(0))
	}()
	work()
}

func TestUsersTakeTurnsWithAStoreInOwnProcess(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	dir := storeWithAccess(t, sharedTempDir(t), access{serviceUser, serviceGroup, 0o775, 0o664})
	write := func() {
		s := openSubject(t, dir, bftree.Options{})
		s.put([]byte("key"), []byte("value"))
		require(t, s.Close())
	}
	write()
	asUser(t, serviceUser, serviceGroup, write)
	asUser(t, thirdUser, serviceGroup, write)
	asUser(t, serviceUser, serviceGroup, write)
	asUser(t, thirdUser, thirdUser, func() {
		wantError(t, errorOf(bftree.Open(dir, nil)), fs.ErrPermission)
		verifyRecords(t, recordsOf("key", "value"), openSubject(t, dir, bftree.Options{ReadOnly: true}))
	})
}

// A new log is private until it has been given the store's mode, and stays so if its writer is killed then.
func TestASharedReaderPassesOverALogThatHasNoModeYet(t *testing.T) {
	w := openSubject(t, sharedTempDir(t), bftree.Options{})
	w.put(keyOf(1), valueOf(1, 10))
	access{0, 0, 0o755, 0o644}.set(t, w.dir)
	require(t, os.WriteFile(filepath.Join(w.dir, logPrefix+"00000002"), nil, 0o600))

	runtime.LockOSThread() // The user is the thread's, which ends with the test.
	require(t, unix.Setfsuid(thirdUser))
	reader, err := bftree.Open(w.dir, &shared)
	require(t, errors.Join(err, unix.Setfsuid(0)))
	defer reader.Close()
	verifyRecords(t, w.want, reader)
}
