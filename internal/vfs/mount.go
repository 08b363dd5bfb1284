package vfs

import (
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/lock"
)

type mountPoint struct {
	prefix string
	fs     FS
}

var mounts struct {
	lock.Mutex[lock.Innermost]
	points []*mountPoint // oldest first
}

// Mount makes For return fs for prefix and every path below it, until unmount is
// called. It hides an earlier mount of the same prefix. Paths are compared after
// cleaning, and reach fs unchanged. This is how a test puts a simulated disk
// under a store.
func Mount(prefix string, fs FS) (unmount func()) {
	point := &mountPoint{filepath.Clean(prefix), fs}
	mounts.Lock()
	defer mounts.Unlock()
	mounts.points = append(mounts.points, point)
	return func() {
		mounts.Lock()
		defer mounts.Unlock()
		mounts.points = slices.DeleteFunc(mounts.points, func(p *mountPoint) bool { return p == point })
	}
}

// For returns the file system mounted nearest above dir, or OS if there is none.
func For(dir string) FS {
	mounts.Lock()
	defer mounts.Unlock()
	for dir = filepath.Clean(dir); ; dir = filepath.Dir(dir) {
		for _, point := range slices.Backward(mounts.points) {
			if point.prefix == dir {
				return point.fs
			}
		}
		if isRoot(dir) {
			return OS
		}
	}
}

// Resolve returns For(dir), and a clean name for dir that keeps its meaning when the
// working directory changes or a symbolic link on the way is pointed elsewhere.
func Resolve(dir string) (FS, string, error) {
	if files := For(dir); files != OS {
		return files, dir, nil
	}
	resolved, err := realPath(dir)
	if err != nil {
		return nil, "", &fs.PathError{Op: "resolve", Path: dir, Err: err}
	}
	return OS, resolved, nil
}
