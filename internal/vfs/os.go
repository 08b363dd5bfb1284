package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// OS is the operating system's file system. On every platform, an error caused
// by a full disk matches syscall.ENOSPC.
var OS FS = osFS{}

type osFS struct {
	model string // the file whose owner and mode new files get, if any
}

func (o osFS) Open(path string, mode Mode) (File, error) {
	if err := o.createIfMissing(path, mode); err != nil {
		return nil, err
	}
	file, err := openOSFile(path, mode, 0)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (osFS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, nil
}

func (o osFS) MkdirAll(dir string) error {
	missing, err := missingDirs(dir)
	if err != nil {
		return err
	}
	if len(missing) == 0 {
		// Whoever made dir may not have synced its name. We may lack the right to.
		_ = syncOSDir(filepath.Join(dir, ".."))
	}
	for _, path := range slices.Backward(missing) {
		// Another process may be making the same directory.
		if err := o.mkdir(path); err != nil && !errors.Is(err, fs.ErrExist) {
			return portableError(err)
		}
		if err := syncOSDir(filepath.Dir(path)); err != nil {
			return err
		}
	}
	return nil
}

// missingDirs returns dir and those of its parents that do not exist, deepest
// first.
func missingDirs(dir string) ([]string, error) {
	var missing []string
	for path := filepath.Clean(dir); ; path = filepath.Dir(path) {
		info, err := os.Stat(path)
		switch {
		case err == nil && info.IsDir():
			return missing, nil
		case err == nil:
			return nil, &fs.PathError{Op: "mkdir", Path: path, Err: syscall.ENOTDIR}
		case !errors.Is(err, fs.ErrNotExist) || filepath.Dir(path) == path:
			return nil, err
		}
		missing = append(missing, path)
	}
}

func (osFS) Remove(path string) error { return os.Remove(path) }

func (osFS) SyncDir(dir string) error { return syncOSDir(dir) }

// osFile is a File that uses plain calls.
type osFile struct {
	file *os.File
	// locked is the file's identity while it is in processLocks.
	locked fs.FileInfo
}

// openOSFile opens a file that exists.
func openOSFile(path string, mode Mode, flags int) (*osFile, error) {
	if mode != ReadOnly {
		flags |= os.O_RDWR
	}
	file, err := os.OpenFile(path, flags, 0)
	if err != nil {
		return nil, portableError(err)
	}
	return &osFile{file: file}, nil
}

func (f *osFile) ReadAt(buffer []byte, offset int64) (int, error) {
	return f.file.ReadAt(buffer, offset)
}

func (f *osFile) WriteAt(buffer []byte, offset int64) (int, error) {
	n, err := f.file.WriteAt(buffer, offset)
	return n, portableError(err)
}

func (f *osFile) Size() (int64, error) {
	info, err := f.file.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f *osFile) Moved() (bool, error) {
	named, err := os.Stat(f.file.Name())
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	open, err := f.file.Stat()
	return err == nil && !os.SameFile(open, named), err
}

func (f *osFile) Truncate(size int64) error { return portableError(f.file.Truncate(size)) }

func (f *osFile) Sync() error { return portableError(syncOSFile(f.file)) }

func (f *osFile) Close() error {
	if f.locked != nil {
		return f.unlockAndClose()
	}
	return portableError(f.file.Close())
}

// RefuseSpecial fails if path names something other than a regular file. A device has the
// size of an empty file, and opening a pipe can wait for ever.
func RefuseSpecial(files FS, path string) error {
	if _, isOS := files.(osFS); !isOS {
		return nil
	}
	switch info, err := os.Stat(path); {
	case err != nil, info.Mode().IsRegular(): // If there is an error, opening the file reports it.
		return nil
	case info.IsDir():
		return &fs.PathError{Op: "open", Path: path, Err: syscall.EISDIR}
	default:
		return &fs.PathError{Op: "open", Path: path, Err: errors.New("not a regular file")}
	}
}
