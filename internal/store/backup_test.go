package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// finishingFS has another backup finish while a Lock waits for its marker.
type finishingFS struct{ vfs.FS }

func (f finishingFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	file, err := f.FS.Open(path, mode)
	if err == nil && filepath.Base(path) == unfinishedName {
		file = finishingMarker{file, func() error { return f.Remove(path) }}
	}
	return file, err
}

type finishingMarker struct {
	vfs.File
	finish func() error
}

func (m finishingMarker) Lock() error { return errors.Join(m.finish(), m.File.Lock()) }

func TestABackupThatFinishesMeanwhileIsNotTakenOver(t *testing.T) {
	const dir = "finishing"
	files := finishingFS{vfs.NewMemory()}
	t.Cleanup(vfs.Mount(dir, files))
	source, dest := filepath.Join(dir, "source"), filepath.Join(dir, "dest")
	succeed(t, openAndPut(t, dest, "first").Close())
	marker, err := files.Open(filepath.Join(dest, unfinishedName), vfs.Create)
	succeed(t, err)
	succeed(t, marker.Close())

	s := openAndPut(t, source, "second")
	if err := s.Backup(t.Context(), dest); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Backup: got %v, want fs.ErrExist", err)
	}
	succeed(t, s.Close())
	wantKey(t, dest, "first")
}

// hookedFS calls hook once, just before the first call of an operation on a file.
type hookedFS struct {
	vfs.FS
	op, name string
	hook     func()
}

func (f *hookedFS) before(op, path string) {
	if hook := f.hook; hook != nil && op == f.op && filepath.Base(path) == f.name {
		f.hook = nil
		hook()
	}
}

func (f *hookedFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	f.before("open", path)
	return f.FS.Open(path, mode)
}

func (f *hookedFS) OpenPages(path string, mode vfs.Mode, options vfs.PageOptions) (vfs.PageFile, error) {
	f.before("open", path)
	return f.FS.OpenPages(path, mode, options)
}

func (f *hookedFS) Remove(path string) error {
	f.before("remove", path)
	return f.FS.Remove(path)
}

// hookedBackup returns a store with the key "source", and a directory to back it up to.
func hookedBackup(t *testing.T, op, name string) (s *Store, files *hookedFS, dest string) {
	disk := simdisk.New(1)
	files = &hookedFS{FS: disk, op: op, name: name}
	t.Cleanup(vfs.Mount(disk.Root(), files))
	s = openAndPut(t, filepath.Join(disk.Root(), "source"), "source")
	t.Cleanup(func() { succeed(t, s.Close()) })
	return s, files, filepath.Join(disk.Root(), "dest")
}

func TestABackupThatIsAboutToFinishIsNotTakenOver(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("there the sharing rules of real files keep the second backup out")
	}
	s, files, dest := hookedBackup(t, "remove", unfinishedName)
	var second error
	files.hook = func() { second = s.Backup(t.Context(), dest) }
	succeed(t, s.Backup(t.Context(), dest))
	if !errors.Is(second, fault.ErrLocked) {
		t.Errorf("the second Backup gave %v, want ErrLocked", second)
	}
	wantKey(t, dest, "source")
}

func TestABackupSparesAStoreThatIsMadeAsItStarts(t *testing.T) {
	for _, staysOpen := range []bool{false, true} {
		t.Run(fmt.Sprint("stays open/", staysOpen), func(t *testing.T) {
			s, files, dest := hookedBackup(t, "open", unfinishedName)
			var other *Store
			files.hook = func() {
				if other = openAndPut(t, dest, "other"); !staysOpen {
					succeed(t, other.Close())
				}
			}
			if err := s.Backup(t.Context(), dest); !errors.Is(err, fs.ErrExist) {
				t.Errorf("Backup: got %v, want fs.ErrExist", err)
			}
			if staysOpen {
				succeed(t, other.Close())
			}
			wantKey(t, dest, "other")
		})
	}
}

// An Open that listed the directory before the marker was there may make its file at any time.
func TestABackupSparesAFileThatIsLockedWhileEmpty(t *testing.T) {
	s, files, dest := hookedBackup(t, "open", fileName)
	var other vfs.File
	files.hook = func() {
		var err error
		other, err = files.Open(filepath.Join(dest, fileName), vfs.Create)
		succeed(t, err)
		succeed(t, other.Lock())
	}
	if err := s.Backup(t.Context(), dest); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Backup: got %v, want fs.ErrExist", err)
	}
	succeed(t, other.Close())
}

func TestABackupTakesOverOneThatFailsAsItStarts(t *testing.T) {
	s, files, dest := hookedBackup(t, "open", unfinishedName)
	files.hook = func() {
		for _, name := range []string{unfinishedName, fileName} {
			file, err := files.Open(filepath.Join(dest, name), vfs.Create)
			succeed(t, err)
			succeed(t, file.Close())
		}
	}
	succeed(t, s.Backup(t.Context(), dest))
	wantKey(t, dest, "source")
}
