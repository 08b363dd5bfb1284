package vfs

import (
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/lock"
)

// NewMemory returns an empty file system that lives in memory.
func NewMemory() FS { return newMemFS() }

// memFS maps clean paths to files and directories. Roots, such as "." and "/",
// always exist.
type memFS struct {
	mu    lock.Mutex[lock.Directory]
	files map[string]*memContent
	dirs  map[string]bool
}

func newMemFS() *memFS {
	return &memFS{files: map[string]*memContent{}, dirs: map[string]bool{}}
}

func pathError(op, path string, err error) error { return &fs.PathError{Op: op, Path: path, Err: err} }

func isRoot(dir string) bool { return filepath.Dir(dir) == dir }

func (m *memFS) hasDirLocked(dir string) bool { return m.dirs[dir] || isRoot(dir) }

func (m *memFS) Open(path string, mode Mode) (File, error) {
	return m.OpenPages(path, mode, PageOptions{})
}

func (m *memFS) OpenPages(path string, mode Mode, _ PageOptions) (PageFile, error) {
	path = filepath.Clean(path)
	m.mu.Lock()
	defer m.mu.Unlock()
	content := m.files[path]
	if content == nil {
		if m.hasDirLocked(path) {
			return nil, pathError("open", path, fs.ErrInvalid)
		}
		if mode != Create || !m.hasDirLocked(filepath.Dir(path)) {
			return nil, pathError("open", path, fs.ErrNotExist)
		}
		content = &memContent{}
		m.files[path] = content
	}
	return &memFile{fs: m, path: path, mode: mode, content: content}, nil
}

func (m *memFS) List(dir string) ([]string, error) {
	dir = filepath.Clean(dir)
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.hasDirLocked(dir) {
		return nil, pathError("list", dir, fs.ErrNotExist)
	}
	names := appendChildren(appendChildren(nil, m.files, dir), m.dirs, dir)
	slices.Sort(names)
	return names, nil
}

// appendChildren appends the names of the paths that lie directly in dir.
func appendChildren[V *memContent | bool](names []string, paths map[string]V, dir string) []string {
	for path := range paths {
		if filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	return names
}

func (m *memFS) MkdirAll(dir string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	var missing []string
	for dir = filepath.Clean(dir); !m.hasDirLocked(dir); dir = filepath.Dir(dir) {
		if m.files[dir] != nil {
			return pathError("mkdir", dir, fs.ErrExist)
		}
		missing = append(missing, dir)
	}
	for _, dir := range missing {
		m.dirs[dir] = true
	}
	return nil
}

func (m *memFS) Remove(path string) error {
	path = filepath.Clean(path)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.files[path] == nil {
		return pathError("remove", path, fs.ErrNotExist)
	}
	delete(m.files, path)
	return nil
}

func (m *memFS) SyncDir(dir string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.hasDirLocked(filepath.Clean(dir)) {
		return pathError("sync", dir, fs.ErrNotExist)
	}
	return nil
}
