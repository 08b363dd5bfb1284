package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/lock"
)

// memContent is the bytes of a file, shared by its handles. A page that is not in
// the map reads from the handle's base file up to inherited, and as zeros beyond.
// Bytes of a page past size are zero.
type memContent struct {
	mu        lock.RWMutex[lock.File]
	pages     map[int64]*[PageSize]byte
	size      int64
	inherited int64 // at most size; zero except in an overlay
	locked    atomic.Bool
}

// memFile is an open file of a memory or overlay file system.
type memFile struct {
	fs      *memFS // nil if the file came from beneath an overlay
	path    string
	mode    Mode
	content *memContent
	base    File // nil unless the file came from beneath an overlay
	locks   bool
	closed  bool
}

// check vets an access to length bytes at offset.
func (f *memFile) check(op string, offset int64, length int, writes bool) error {
	switch {
	case f.closed:
		return pathError(op, f.path, fs.ErrClosed)
	case writes && f.mode == ReadOnly:
		return pathError(op, f.path, fs.ErrPermission)
	case offset < 0 || offset > math.MaxInt64-PageSize-int64(length):
		return pathError(op, f.path, fs.ErrInvalid)
	}
	return nil
}

// untouched reports whether the base file alone can serve a read. Such a read
// need not hold memContent.mu.
func (f *memFile) untouched(offset int64, length int) bool {
	if f.base == nil || f.closed || offset < 0 {
		return false
	}
	c := f.content
	c.mu.RLock()
	defer c.mu.RUnlock()
	if offset > c.inherited-int64(length) {
		return false
	}
	for index := offset / PageSize; index*PageSize < offset+int64(length); index++ {
		if c.pages[index] != nil {
			return false
		}
	}
	return true
}

func (f *memFile) ReadAt(buffer []byte, offset int64) (int, error) {
	if err := f.check("read", offset, len(buffer), false); err != nil {
		return 0, err
	}
	if f.untouched(offset, len(buffer)) {
		return f.base.ReadAt(buffer, offset)
	}
	c := f.content
	c.mu.RLock()
	defer c.mu.RUnlock()
	available := int(min(max(c.size-offset, 0), int64(len(buffer))))
	for done := 0; done < available; {
		at := offset + int64(done)
		part := buffer[done:min(len(buffer), done+PageSize-int(at%PageSize))]
		if page := c.pages[at/PageSize]; page != nil {
			copy(part, page[at%PageSize:])
		} else if err := f.readInheritedLocked(part, at); err != nil {
			return done, err
		}
		done += len(part)
	}
	if available < len(buffer) {
		return available, io.EOF
	}
	return available, nil
}

// readInheritedLocked fills part with what lies beneath the pages in memory. It
// asks the base file for all of part, since direct I/O takes no less.
func (f *memFile) readInheritedLocked(part []byte, offset int64) error {
	wanted := int(min(max(f.content.inherited-offset, 0), int64(len(part))))
	if wanted > 0 {
		if n, err := f.base.ReadAt(part, offset); n < wanted || err != nil && !errors.Is(err, io.EOF) {
			return err
		}
	}
	clear(part[wanted:])
	return nil
}

func (f *memFile) WriteAt(data []byte, offset int64) (int, error) {
	if err := f.check("write", offset, len(data), true); err != nil {
		return 0, err
	}
	c := f.content
	c.mu.Lock()
	defer c.mu.Unlock()
	for done := 0; done < len(data); {
		at := offset + int64(done)
		whole := at%PageSize == 0 && len(data)-done >= PageSize
		page, err := f.ownPageLocked(at/PageSize, whole)
		if err != nil {
			return done, err
		}
		done += copy(page[at%PageSize:], data[done:])
		c.size = max(c.size, offset+int64(done))
	}
	return len(data), nil
}

// ownPageLocked returns a page to write to. One that the caller overwrites whole
// is not read from the base file first.
func (f *memFile) ownPageLocked(index int64, whole bool) (*[PageSize]byte, error) {
	c := f.content
	if page := c.pages[index]; page != nil {
		return page, nil
	}
	page := (*[PageSize]byte)(AlignedBuffer(PageSize))
	if !whole {
		if err := f.readInheritedLocked(page[:], index*PageSize); err != nil {
			return nil, err
		}
	}
	if c.pages == nil {
		c.pages = map[int64]*[PageSize]byte{}
	}
	c.pages[index] = page
	return page, nil
}

func (f *memFile) Truncate(size int64) error {
	if err := f.check("truncate", size, 0, true); err != nil {
		return err
	}
	c := f.content
	c.mu.Lock()
	defer c.mu.Unlock()
	if size < c.size {
		for index := range c.pages {
			if index*PageSize >= size {
				delete(c.pages, index)
			}
		}
		if page := c.pages[size/PageSize]; page != nil {
			clear(page[size%PageSize:])
		}
	}
	c.size, c.inherited = size, min(c.inherited, size)
	return nil
}

func (f *memFile) Size() (int64, error) {
	f.content.mu.RLock()
	defer f.content.mu.RUnlock()
	return f.content.size, f.check("stat", 0, 0, false)
}

func (f *memFile) Sync() error { return f.check("sync", 0, 0, false) }

func (f *memFile) Lock() error {
	if f.base != nil {
		return f.base.Lock()
	}
	if !f.content.locked.CompareAndSwap(false, true) {
		return fmt.Errorf("%w: %s", fault.ErrLocked, f.path)
	}
	f.locks = true
	return nil
}

func (f *memFile) Moved() (bool, error) {
	if f.base != nil {
		return f.base.Moved()
	}
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	return f.fs.files[f.path] != f.content, nil
}

func (f *memFile) Close() error {
	if err := f.check("close", 0, 0, false); err != nil {
		return err
	}
	f.closed = true
	if f.locks {
		f.content.locked.Store(false)
	}
	if f.base != nil {
		return f.base.Close()
	}
	return nil
}

func (f *memFile) ReadBatch(requests []Request) {
	for i := range requests {
		r := &requests[i]
		_, r.Err = f.ReadAt(r.Buffer, r.Offset)
	}
}

func (f *memFile) WriteBatch(requests []Request) {
	for i := range requests {
		r := &requests[i]
		_, r.Err = f.WriteAt(r.Buffer, r.Offset)
	}
}

func (f *memFile) WriteBack() error { return nil }

func (f *memFile) Route() string { return "memory" }

// Pin is Lock, since no other process can see the file.
func (f *memFile) Pin(PinID) error { return f.Lock() }

func (f *memFile) Pins() ([]PinID, error) { return nil, nil }
