package store

import (
	"errors"
	"io/fs"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/gobftree/go-bftree/internal/fault"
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

// watchedFS calls beforeFinish just before a backup removes its marker.
type watchedFS struct {
	vfs.FS
	beforeFinish func()
}

func (f *watchedFS) Remove(path string) error {
	if call := f.beforeFinish; call != nil && filepath.Base(path) == unfinishedName {
		f.beforeFinish = nil
		call()
	}
	return f.FS.Remove(path)
}

func TestABackupThatIsAboutToFinishIsNotTakenOver(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("there the sharing rules of real files keep the second backup out")
	}
	disk := simdisk.New(1)
	dir := disk.Root()
	files, dest := &watchedFS{FS: disk}, filepath.Join(dir, "dest")
	t.Cleanup(vfs.Mount(dir, files))
	s := openAndPut(t, filepath.Join(dir, "source"), "first")
	var second error
	files.beforeFinish = func() { second = s.Backup(t.Context(), dest) }
	succeed(t, errors.Join(s.Backup(t.Context(), dest), s.Close()))
	if !errors.Is(second, fault.ErrLocked) {
		t.Errorf("the second Backup gave %v, want ErrLocked", second)
	}
	wantKey(t, dest, "first")
}

// lateFS calls beforeStart just before a backup makes its marker.
type lateFS struct {
	vfs.FS
	beforeStart func()
}

func (f *lateFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	if call := f.beforeStart; call != nil && filepath.Base(path) == unfinishedName {
		f.beforeStart = nil
		call()
	}
	return f.FS.Open(path, mode)
}

func TestABackupSparesAStoreThatIsMadeAsItStarts(t *testing.T) {
	const dir = "late"
	files, dest := &lateFS{FS: vfs.NewMemory()}, filepath.Join(dir, "dest")
	t.Cleanup(vfs.Mount(dir, files))
	s := openAndPut(t, filepath.Join(dir, "source"), "second")
	files.beforeStart = func() { succeed(t, openAndPut(t, dest, "first").Close()) }
	if err := s.Backup(t.Context(), dest); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Backup: got %v, want fs.ErrExist", err)
	}
	succeed(t, s.Close())
	wantKey(t, dest, "first")
}
