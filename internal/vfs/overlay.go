package vfs

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/lock"
)

// NewOverlay returns a view of base that keeps every change in memory, a page at
// a time. It opens the files of base with ReadOnly, and expects them not to
// change. Their Lock, Moved and Route are those of base.
func NewOverlay(base FS) FS {
	return &overlayFS{base: base, created: newMemFS(), inherited: map[string]*memContent{}, removed: map[string]bool{}}
}

// overlayFS looks a path up in created, and then, unless it is removed, in base.
type overlayFS struct {
	base FS

	mu        lock.Mutex[lock.Overlay]
	created   *memFS
	inherited map[string]*memContent // the files of base that have been opened
	removed   map[string]bool        // the files of base that are hidden
}

func (o *overlayFS) Open(path string, mode Mode) (File, error) {
	return o.open(path, mode, func() (File, error) { return o.base.Open(path, ReadOnly) })
}

func (o *overlayFS) OpenPages(path string, mode Mode, opts PageOptions) (PageFile, error) {
	return o.open(path, mode, func() (File, error) { return o.base.OpenPages(path, ReadOnly, opts) })
}

func (o *overlayFS) open(path string, mode Mode, openBase func() (File, error)) (PageFile, error) {
	path = filepath.Clean(path)
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.removed[path] {
		base, err := openBase()
		if err == nil {
			return o.inheritLocked(path, mode, base)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	if mode == Create {
		dir := filepath.Dir(path)
		if _, err := o.listLocked(dir); err != nil {
			return nil, err
		}
		if err := o.created.MkdirAll(dir); err != nil {
			return nil, err
		}
	}
	return o.created.OpenPages(path, mode, PageOptions{})
}

func (o *overlayFS) inheritLocked(path string, mode Mode, base File) (PageFile, error) {
	if o.inherited[path] == nil {
		size, err := base.Size()
		if err != nil {
			return nil, errors.Join(err, base.Close())
		}
		o.inherited[path] = &memContent{size: size, inherited: size}
	}
	file := &memFile{path: path, mode: mode, content: o.inherited[path], base: base}
	if pages, ok := base.(PageFile); ok {
		return overlayPages{file, pages}, nil
	}
	return file, nil
}

func (o *overlayFS) List(dir string) ([]string, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.listLocked(dir)
}

func (o *overlayFS) listLocked(dir string) ([]string, error) {
	created, notCreated := o.created.List(dir)
	names, err := o.base.List(dir)
	if err != nil && (notCreated != nil || !errors.Is(err, fs.ErrNotExist)) {
		return nil, err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return o.removed[filepath.Join(dir, name)] })
	names = append(names, created...)
	slices.Sort(names)
	return slices.Compact(names), nil
}

func (o *overlayFS) MkdirAll(dir string) error { return o.created.MkdirAll(dir) }

func (o *overlayFS) Remove(path string) error {
	path = filepath.Clean(path)
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.created.Remove(path); err == nil || o.removed[path] {
		return err
	}
	file, err := o.base.Open(path, ReadOnly)
	if err != nil {
		return err
	}
	o.removed[path] = true
	delete(o.inherited, path)
	return file.Close()
}

func (o *overlayFS) SyncDir(string) error { return nil }

// OverlayPages returns what NewOverlay would make of a file that is open already. The caller goes on
// to own base, and closes only that.
func OverlayPages(base PageFile, path string) (PageFile, error) {
	size, err := base.Size()
	if err != nil {
		return base, err
	}
	return overlayPages{&memFile{path: path, mode: ReadWrite, content: &memContent{size: size, inherited: size}, base: base}, base}, nil
}

// overlayPages is a page file of the base, with its changes.
type overlayPages struct {
	*memFile
	pages PageFile // memFile.base
}

// ReadBatch keeps the reads of unchanged pages together, for the device's sake.
func (f overlayPages) ReadBatch(requests []Request) {
	passed := make([]Request, 0, len(requests))
	origins := make([]*Request, 0, len(requests))
	for i := range requests {
		if r := &requests[i]; f.untouched(r.Offset, len(r.Buffer)) {
			passed, origins = append(passed, *r), append(origins, r)
		} else {
			_, r.Err = f.ReadAt(r.Buffer, r.Offset)
		}
	}
	f.pages.ReadBatch(passed)
	for i, origin := range origins {
		origin.Err = passed[i].Err
	}
}

func (f overlayPages) Route() string { return f.pages.Route() }
