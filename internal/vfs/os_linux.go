package vfs

import (
	"errors"
	"io/fs"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// syncOSFile makes the bytes and the size durable. Leaving out the times saves
// a journal commit whenever the file has not grown.
func syncOSFile(file *os.File) error {
	for {
		switch err := unix.Fdatasync(int(file.Fd())); {
		case err == nil:
			return nil
		case !errors.Is(err, unix.EINTR):
			return &fs.PathError{Op: "sync", Path: file.Name(), Err: err}
		}
	}
}

// writeBack sends a part of a file's dirty pages to the device, and waits for them. A failed write is
// reported only once, so its error counts as that of a sync.
func writeBack(file *os.File, offset, length int64) error {
	if runtime.GOOS == "android" { // Its filter of system calls may kill the process.
		return nil
	}
	err := unix.SyncFileRange(int(file.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	if err == nil || errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.EINTR) {
		return nil
	}
	return &fs.PathError{Op: "sync", Path: file.Name(), Err: err}
}

func openForPages(path string, mode Mode, direct bool) (*osFile, error) {
	flags := 0
	if direct {
		flags = unix.O_DIRECT
	}
	f, err := openOSFile(path, mode, flags)
	if direct && errors.Is(err, unix.EINVAL) {
		return f, directRefused(err)
	}
	if err == nil {
		// Advice only: without it reads cost more, and are still right.
		_ = unix.Fadvise(int(f.file.Fd()), 0, 0, unix.FADV_RANDOM)
	}
	return f, err
}

// zfsMagic is the type that statfs reports for ZFS.
const zfsMagic = 0x2fc12fc1

// directAlignment returns what direct I/O on file must be a multiple of, in its
// offset, length and address. It returns zero if the system does not say.
func directAlignment(file *os.File) int {
	fd := int(file.Fd())
	var system unix.Statfs_t
	if unix.Fstatfs(fd, &system) == nil && system.Type == zfsMagic {
		return os.Getpagesize()
	}
	var info unix.Statx_t
	// Older versions of Android kill a process that calls statx.
	if runtime.GOOS == "android" || unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &info) != nil {
		return 0
	}
	return int(max(info.Dio_offset_align, info.Dio_mem_align))
}

// Pins are open file description locks. They belong to a descriptor, as flock does, and do not
// meet a writer's flock. On NFS they do, so there a reader and a writer exclude each other.

func tryShareByte(file *os.File, offset int64) (locked bool, err error) {
	switch err := unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: offset, Len: 1}); {
	case lacksRangeLocks(err):
		return tryShareFile(file)
	case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EACCES), errors.Is(err, unix.EINTR):
		return false, nil
	default:
		return err == nil, err
	}
}

// isShared reports whether another descriptor has a shared lock on a byte of a range.
func isShared(file *os.File, start, length int64) (bool, error) {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: start, Len: length}
	err := unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &lock)
	if lacksRangeLocks(err) {
		return false, nil
	}
	return err == nil && lock.Type == unix.F_RDLCK, err
}

func lacksRangeLocks(err error) bool {
	return errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported)
}
