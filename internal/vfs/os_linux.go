package vfs

import (
	"errors"
	"io/fs"
	"os"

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

func openForPages(path string, mode Mode, direct bool) (osFile, error) {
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
