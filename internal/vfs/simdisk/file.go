package simdisk

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"
	"syscall"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs"
)

var errMisaligned = errors.New("offset or length is negative or not in whole pages")

// file is an open file.
type file struct {
	disk      *Disk
	node      *inode
	name      string
	alignment int64
	writable  bool
	holdsLock bool // guarded by disk.mu
	closed    bool // guarded by disk.mu
}

func (f *file) WriteBack() error { return nil }

func (f *file) Route() string { return "memory (simulated disk)" }

func (f *file) ReadAt(buffer []byte, offset int64) (int, error) {
	return f.single(OpRead, f.readLocked, buffer, offset)
}

func (f *file) WriteAt(buffer []byte, offset int64) (int, error) {
	return f.single(OpWrite, f.writeLocked, buffer, offset)
}

func (f *file) ReadBatch(requests []vfs.Request)  { f.batch(OpRead, f.readLocked, requests) }
func (f *file) WriteBatch(requests []vfs.Request) { f.batch(OpWrite, f.writeLocked, requests) }

type transfer func(buffer []byte, offset int64, failing bool) (int, error)

func (f *file) single(op Op, move transfer, buffer []byte, offset int64) (int, error) {
	call := Call{op, f.name}
	failing := f.disk.begin(call)
	defer f.disk.mu.Unlock()
	moved, err := move(buffer, offset, failing)
	return moved, call.wrap(err)
}

// batch runs the requests in a random order. If the call is to fail, the first of
// them does, and each other may.
func (f *file) batch(op Op, move transfer, requests []vfs.Request) {
	if len(requests) == 0 {
		return
	}
	call := Call{op, f.name}
	failing := f.disk.begin(call)
	defer f.disk.mu.Unlock()
	for turn, i := range f.disk.random.Perm(len(requests)) {
		fails := failing && (turn == 0 || f.disk.random.IntN(2) == 0)
		_, err := move(requests[i].Buffer, requests[i].Offset, fails)
		requests[i].Err = call.wrap(err)
	}
}

func (f *file) checkLocked(op Op, offset int64, length int) error {
	switch {
	case f.closed:
		return fs.ErrClosed
	case op.Mutates() && !f.writable:
		return fs.ErrPermission
	case offset < 0 || offset%f.alignment != 0 || int64(length)%f.alignment != 0:
		return errMisaligned
	}
	return nil
}

func (f *file) readLocked(buffer []byte, offset int64, failing bool) (int, error) {
	if err := f.checkLocked(OpRead, offset, len(buffer)); err != nil {
		return 0, err
	}
	if failing || f.disk.bad.failsRead(f.name, offset, len(buffer)) {
		return 0, ErrInjected
	}
	if read := f.node.visible.read(buffer, offset); read < len(buffer) {
		return read, io.EOF
	}
	return len(buffer), nil
}

func (f *file) writeLocked(buffer []byte, offset int64, failing bool) (int, error) {
	if err := f.checkLocked(OpWrite, offset, len(buffer)); err != nil {
		return 0, err
	}
	d := f.disk
	if failing && len(buffer) > 0 {
		buffer = buffer[:d.random.IntN(len(buffer))]
	}
	written := f.node.write(buffer, offset, (d.capacity-d.usedLocked())/SectorSize)
	d.bad.noteWrite(f.name, offset, written)
	d.counts.Writes++
	d.counts.BytesWritten += int64(written)
	switch {
	case failing:
		return written, ErrInjected
	case written < len(buffer):
		return written, syscall.ENOSPC
	}
	return written, nil
}

func (f *file) Size() (size int64, err error) {
	err = f.disk.do(Call{OpSize, f.name}, func() error {
		size = f.node.visible.size
		return f.checkLocked(OpSize, 0, 0)
	})
	return size, err
}

func (f *file) Truncate(size int64) error {
	return f.disk.do(Call{OpTruncate, f.name}, func() error {
		err := f.checkLocked(OpTruncate, size, 0)
		if err == nil {
			f.node.record(change{kind: truncate, at: size})
		}
		return err
	})
}

func (f *file) Sync() error {
	// A real sync is slow. Let others write after it has chosen what it covers.
	defer sched.Yield()
	call := Call{OpSync, f.name}
	failing := f.disk.begin(call)
	defer f.disk.mu.Unlock()
	if err := f.checkLocked(OpSync, 0, 0); err != nil {
		return call.wrap(err)
	}
	if failing {
		f.node.sync(drawFate(f.disk.random, len(f.node.unsynced)))
		return call.wrap(ErrInjected)
	}
	f.node.sync(func() bool { return true })
	return nil
}

func (f *file) Lock() error {
	return f.disk.do(Call{OpLock, f.name}, func() error {
		if f.node.locked {
			return fault.ErrLocked
		}
		f.node.locked, f.holdsLock = true, true
		return nil
	})
}

func (f *file) Pin(id vfs.PinID) error {
	return f.disk.do(Call{OpLock, f.name}, func() error {
		if f.node.pins == nil {
			f.node.pins = make(map[*file]vfs.PinID)
		}
		f.node.pins[f] = id
		return nil
	})
}

func (f *file) Pins() (pins []vfs.PinID, err error) {
	err = f.disk.do(Call{OpLock, f.name}, func() error {
		pins = slices.Compact(slices.Sorted(maps.Values(f.node.pins)))
		return nil
	})
	return pins, err
}

func (f *file) Moved() (moved bool, err error) {
	err = f.disk.do(Call{OpStat, f.name}, func() error {
		moved = f.disk.files[f.name] != f.node
		return nil
	})
	return moved, err
}

func (f *file) Close() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	if f.closed {
		return &fs.PathError{Op: "close", Path: f.name, Err: fs.ErrClosed}
	}
	f.closed = true
	delete(f.node.pins, f)
	if f.holdsLock {
		f.node.locked = false
	}
	f.disk.counts.OpenHandles--
	return nil
}
