package vfs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/windows"
)

// portableError makes a full disk match syscall.ENOSPC, as it does elsewhere.
func portableError(err error) error {
	if errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL) {
		return fmt.Errorf("%w: %w", syscall.ENOSPC, err)
	}
	return err
}

// realPath need not follow links: Windows drops "link/.." by name, as filepath does.
func realPath(path string) (string, error) { return filepath.Abs(path) }

// syncOSDir only checks that dir exists. Windows has no directory sync: NTFS
// journals names, and flushing a file flushes that journal.
func syncOSDir(dir string) error {
	if _, err := os.Stat(dir); err != nil {
		return fmt.Errorf("%w: %w", ErrSyncNotStarted, err)
	}
	return nil
}

func openForPages(path string, mode Mode, direct bool) (*osFile, error) {
	flags := windows.O_FILE_FLAG_RANDOM_ACCESS
	if direct {
		flags |= windows.O_FILE_FLAG_NO_BUFFERING
	}
	f, err := openOSFile(path, mode, flags)
	if direct && errors.Is(err, windows.ERROR_INVALID_PARAMETER) {
		return f, directRefused(err)
	}
	return f, err
}

// A Windows lock bars I/O on its range through other handles, so lockedByte
// must lie where no file reaches.
const lockedByte = 1 << 62

func tryLockFile(file *os.File) (locked bool, err error) {
	return tryLockRange(file, windows.LOCKFILE_EXCLUSIVE_LOCK, lockedByte, 1)
}

func unlockFile(file *os.File) error { return unlockRange(file, lockedByte, 1) }

func overlappedAt(offset int64) *windows.Overlapped {
	return &windows.Overlapped{Offset: uint32(offset), OffsetHigh: uint32(offset >> 32)}
}

func tryLockRange(file *os.File, flags uint32, start, length int64) (locked bool, err error) {
	flags |= windows.LOCKFILE_FAIL_IMMEDIATELY
	err = windows.LockFileEx(windows.Handle(file.Fd()), flags, 0, uint32(length), uint32(length>>32), overlappedAt(start))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return false, nil
	}
	return err == nil, err
}

func unlockRange(file *os.File, start, length int64) error {
	err := windows.UnlockFileEx(windows.Handle(file.Fd()), 0, uint32(length), uint32(length>>32), overlappedAt(start))
	return os.NewSyscallError("UnlockFileEx", err)
}

func tryShareByte(file *os.File, offset int64) (locked bool, err error) {
	return tryLockRange(file, 0, offset, 1)
}

// isShared can only ask by taking the lock. A reader that meets it tries again.
func isShared(file *os.File, start, length int64) (bool, error) {
	if locked, err := tryLockRange(file, windows.LOCKFILE_EXCLUSIVE_LOCK, start, length); !locked {
		return err == nil, err
	}
	return false, unlockRange(file, start, length)
}

// New files inherit their directory's access list, so the three functions below do nothing.

func accessOf(string) (access, error) { return access{}, nil }

func (access) giveFile(*os.File) error { return nil }

func (access) giveDir(string) error { return nil }
