package vfs

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

func openForPages(path string, mode Mode, direct bool) (*osFile, error) {
	f, err := openOSFile(path, mode, 0)
	if err != nil {
		return f, err
	}
	// Advice only: without it reads cost more, and are still right.
	_, _ = unix.FcntlInt(f.file.Fd(), unix.F_RDAHEAD, 0)
	if !direct {
		return f, nil
	}
	if _, err := unix.FcntlInt(f.file.Fd(), unix.F_NOCACHE, 1); err != nil {
		return nil, errors.Join(directRefused(&fs.PathError{Op: "fcntl", Path: path, Err: err}), f.Close())
	}
	return f, nil
}
