package vfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
)

// Frozen shows some files of one directory as they were when Freeze opened them. Another process may
// append to them or remove them meanwhile. Of the methods of FS, it has only List and Open.
type Frozen struct {
	FS    // nil
	files map[string]*frozenFile
}

// frozenFile keeps a copy of the end of a file, which may still be overwritten.
type frozenFile struct {
	File
	size int64
	tail []byte
}

// Freeze opens the named files of dir, in that order. Only their last tailSize bytes may change.
func Freeze(files FS, dir string, names []string, tailSize int64) (*Frozen, error) {
	frozen := &Frozen{files: make(map[string]*frozenFile)}
	for _, name := range names {
		file, err := files.Open(filepath.Join(dir, name), ReadOnly)
		if err == nil {
			frozen.files[name] = &frozenFile{File: file}
			err = frozen.files[name].readTail(tailSize)
		}
		if err != nil {
			return nil, errors.Join(err, frozen.Close())
		}
	}
	return frozen, nil
}

func (f *frozenFile) readTail(tailSize int64) (err error) {
	f.size, err = f.File.Size()
	if err != nil || f.size == 0 {
		return err
	}
	f.tail = make([]byte, min(f.size, tailSize))
	_, err = f.File.ReadAt(f.tail, f.size-int64(len(f.tail)))
	return err
}

// List implements FS.
func (f *Frozen) List(string) ([]string, error) { return slices.Sorted(maps.Keys(f.files)), nil }

// Open implements FS.
func (f *Frozen) Open(path string, _ Mode) (File, error) {
	if file, found := f.files[filepath.Base(path)]; found {
		return file, nil
	}
	return nil, pathError("open", path, fs.ErrNotExist)
}

// Close closes the files. It may be called again.
func (f *Frozen) Close() (err error) {
	for _, name := range slices.Sorted(maps.Keys(f.files)) {
		err = errors.Join(err, f.files[name].File.Close())
	}
	clear(f.files)
	return err
}

func (f *frozenFile) Size() (int64, error) { return f.size, nil }
func (f *frozenFile) Close() error         { return nil }

func (f *frozenFile) ReadAt(buffer []byte, offset int64) (n int, err error) {
	tailStart := f.size - int64(len(f.tail))
	if offset < tailStart {
		n, err = f.File.ReadAt(buffer[:min(int64(len(buffer)), tailStart-offset)], offset)
		if err != nil {
			return n, err
		}
	}
	n += copy(buffer[n:], f.tail[min(max(offset-tailStart, 0), int64(len(f.tail))):])
	if n < len(buffer) {
		return n, io.EOF
	}
	return n, nil
}
