//go:build unix && !linux && !darwin

package vfs

import (
	"errors"
	"io/fs"
)

func openForPages(path string, mode Mode, direct bool) (*osFile, error) {
	if direct {
		return nil, directRefused(&fs.PathError{Op: "open", Path: path, Err: errors.ErrUnsupported})
	}
	return openOSFile(path, mode, 0)
}
