//go:build !linux

package vfs

import (
	"os"

	"github.com/gobftree/go-bftree/iouring"
)

// syncOSFile relies on package os, which on macOS asks for F_FULLFSYNC. Only that flushes the drive.
func syncOSFile(file *os.File) error { return file.Sync() }

// directAlignment returns zero: the system is not known to need more than PageSize.
func directAlignment(*os.File) int { return 0 }

// writeBack leaves all of the work to the sync that follows.
func writeBack(*os.File, int64, int64) error { return nil }

// withRings only passes on the reason why there is no ring.
func withRings(*plainPages, PageOptions) (PageFile, error) {
	_, err := iouring.New(iouring.Config{})
	return nil, err
}
