// Package vfs is the store's only way to files: the operating system's, files
// in memory, and a read-only view that keeps writes to itself.
//
// Nothing is durable until it is synced: a file's bytes and size by File.Sync,
// its name by FS.SyncDir. Every method is safe for concurrent use, except that
// Close must not overlap another call on the same file.
package vfs

import (
	"errors"
	"io"
	"unsafe"
)

// PageSize is the unit and the alignment of all I/O on a PageFile.
const PageSize = 4096

// Mode says how a file is opened.
type Mode uint8

// The ways to open a file.
const (
	ReadOnly  Mode = iota // the file must exist
	ReadWrite             // the file must exist
	Create                // ReadWrite, creating a missing file (see Like for its owner); never truncates
)

// FS is a file system. A missing file or directory gives an error that matches
// fs.ErrNotExist.
type FS interface {
	Open(path string, mode Mode) (File, error)
	// OpenPages opens a file that is read and written in whole pages.
	OpenPages(path string, mode Mode, opts PageOptions) (PageFile, error)
	// List returns the names in dir, sorted.
	List(dir string) ([]string, error)
	// MkdirAll creates dir and its missing parents, durably.
	MkdirAll(dir string) error
	Remove(path string) error
	// SyncDir makes the names in dir durable. If it cannot open dir, its error
	// matches ErrSyncNotStarted.
	SyncDir(dir string) error
}

// ErrSyncNotStarted marks a SyncDir that failed before its sync. Unlike a failed
// sync it has lost nothing, so it may be tried again.
var ErrSyncNotStarted = errors.New("sync not started")

// File is an open file. ReadAt and WriteAt move all of their bytes or return an
// error; reading past the end gives io.EOF.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	Sync() error
	// Lock holds until Close, and excludes every other Lock of the file, in this
	// process or another, with an error that matches fault.ErrLocked. It writes
	// nothing. On SMB it bars I/O through any other File, so lock the one in use.
	Lock() error
	// Moved reports whether the path that opened the file has come to name another
	// file, or none.
	Moved() (bool, error)
}

// PageFile is a File whose offsets and lengths are multiples of PageSize, and
// whose buffers come from AlignedBuffer.
type PageFile interface {
	File
	// ReadBatch and WriteBatch run any number of requests, together and in any
	// order, and set the Err of each.
	ReadBatch(requests []Request)
	WriteBatch(requests []Request)
	// WriteBack sends the written pages to the device in small steps, so that a Sync has little
	// left to do and does not hold up the syncs of other files. Its failure is that of a Sync.
	WriteBack() error
	// Route describes the I/O path in use and, after a fallback, its cause. It
	// starts with "io_uring", "syscall" or "memory".
	Route() string
	// Pin leaves a mark that Pins shows to every other File, in this process or another, until
	// Close or the end of the process. It writes nothing. On a system that cannot do that beside
	// a Lock, the two exclude each other.
	Pin(id PinID) error
	Pins() ([]PinID, error)
}

// PinID says what a reader needs a writer to keep.
type PinID uint32

// Request is one read or write of a batch.
type Request struct {
	Buffer []byte
	Offset int64
	Err    error
}

// IOMode selects the path of page I/O. Its values are those of bftree.IOMode.
type IOMode uint8

// The I/O paths.
const (
	IOAuto IOMode = iota
	IOUring
	IOUringPoll
	IOSyscall
)

// PageOptions configures a PageFile.
type PageOptions struct {
	IO     IOMode
	Direct bool // bypass the operating system's page cache
}

// OpenPagesOrBuffered is files.OpenPages, but does without opts.Direct rather than
// fail. It keeps opts.IO.
func OpenPagesOrBuffered(files FS, path string, mode Mode, opts PageOptions) (PageFile, error) {
	file, err := files.OpenPages(path, mode, opts)
	if err != nil && opts.Direct {
		opts.Direct = false
		return files.OpenPages(path, mode, opts)
	}
	return file, err
}

// AlignedBuffer returns size zero bytes of heap memory that start on a multiple
// of PageSize.
func AlignedBuffer(size int) []byte {
	if buffer := make([]byte, size); misalignment(buffer) == 0 {
		return buffer
	}
	buffer := make([]byte, size+PageSize)
	start := (PageSize - misalignment(buffer)) % PageSize
	return buffer[start : start+size : start+size]
}

func misalignment(buffer []byte) int {
	return int(uintptr(unsafe.Pointer(unsafe.SliceData(buffer))) % PageSize)
}
