// Package simdisk is a file system in memory that misbehaves in every way a real
// one may: it loses, reorders and tears what was not synced, writes short, fails
// calls and fills up.
//
// A Disk is never crashed itself. PowerCut and Kill return the disk that a crash
// at this moment would leave, so one run can give an image for each of its calls.
// Sectors are immutable and shared between a disk and its images, which makes an
// image cost at most a pointer for each sector.
//
// One mutex guards a disk and all of its files. Observers run outside it.
package simdisk

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/gobftree/go-bftree/internal/vfs"
)

// Disk is a simulated vfs.FS.
type Disk struct {
	root     string // where the disk is mounted; names are kept without it
	observer atomic.Pointer[func(Call)]

	mu           sync.Mutex
	random       *rand.Rand
	dirs         map[string]bool
	files        map[string]*inode // the names that a program sees
	durableFiles map[string]*inode // the names as of each directory's last sync
	unsynced     []link            // what lies between the two, oldest first
	capacity     int64
	plan         failurePlan
	bad          badSector
	counts       Counts
}

// link is a change to a directory. A nil node removes the name.
type link struct {
	name string
	node *inode
}

func (l link) applyTo(files map[string]*inode) {
	if l.node == nil {
		delete(files, l.name)
	} else {
		files[l.name] = l.node
	}
}

var (
	_     vfs.FS = (*Disk)(nil)
	disks atomic.Uint64
)

// New returns an empty disk whose every choice follows from seed.
func New(seed uint64) *Disk {
	return &Disk{
		root:         filepath.FromSlash(fmt.Sprintf("/simdisk/%d", disks.Add(1))),
		random:       rand.New(rand.NewPCG(seed, 0)),
		dirs:         map[string]bool{"/": true},
		files:        map[string]*inode{},
		durableFiles: map[string]*inode{},
		capacity:     Unlimited,
	}
}

// Root is a prefix, unique to this disk, to give to vfs.Mount. The disk ignores
// it at the start of a path, so a disk and its images can be mounted together.
func (d *Disk) Root() string { return d.root }

func (d *Disk) nameOf(fullPath string) string {
	return path.Clean("/" + filepath.ToSlash(strings.TrimPrefix(fullPath, d.root)))
}

// Open implements vfs.FS.
func (d *Disk) Open(fullPath string, mode vfs.Mode) (vfs.File, error) {
	opened, err := d.open(fullPath, mode, 1)
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// OpenPages implements vfs.FS. The file refuses I/O that is not in whole pages.
func (d *Disk) OpenPages(fullPath string, mode vfs.Mode, _ vfs.PageOptions) (vfs.PageFile, error) {
	opened, err := d.open(fullPath, mode, vfs.PageSize)
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (d *Disk) open(fullPath string, mode vfs.Mode, alignment int64) (*file, error) {
	call := Call{Op: OpOpen, Name: d.nameOf(fullPath)}
	if mode == vfs.Create {
		call.Op = OpCreate
	}
	opened := &file{disk: d, name: call.Name, writable: mode != vfs.ReadOnly, alignment: alignment}
	return opened, d.do(call, func() error {
		opened.node = d.files[call.Name]
		switch {
		case d.dirs[call.Name]:
			return syscall.EISDIR
		case opened.node != nil:
		case mode != vfs.Create || !d.dirs[path.Dir(call.Name)]:
			return fs.ErrNotExist
		default:
			opened.node = new(inode)
			d.linkLocked(link{call.Name, opened.node})
		}
		d.counts.OpenHandles++
		return nil
	})
}

func (d *Disk) linkLocked(change link) {
	change.applyTo(d.files)
	d.unsynced = append(d.unsynced, change)
}

// List implements vfs.FS.
func (d *Disk) List(dir string) (names []string, err error) {
	dir = d.nameOf(dir)
	err = d.do(Call{OpList, dir}, func() error {
		if !d.dirs[dir] {
			return fs.ErrNotExist
		}
		names = d.listLocked(dir)
		return nil
	})
	return names, err
}

func (d *Disk) listLocked(dir string) []string {
	var names []string
	add := func(name string) {
		if name != dir && path.Dir(name) == dir {
			names = append(names, path.Base(name))
		}
	}
	for name := range d.files {
		add(name)
	}
	for name := range d.dirs {
		add(name)
	}
	slices.Sort(names)
	return names
}

// MkdirAll implements vfs.FS.
func (d *Disk) MkdirAll(dir string) error {
	dir = d.nameOf(dir)
	return d.do(Call{OpMkdir, dir}, func() error {
		var missing []string
		for name := dir; !d.dirs[name]; name = path.Dir(name) {
			if d.files[name] != nil {
				return errors.New(name + " is not a directory")
			}
			missing = append(missing, name)
		}
		for _, name := range missing {
			d.dirs[name] = true
		}
		return nil
	})
}

// Remove implements vfs.FS, for files only.
func (d *Disk) Remove(fullPath string) error {
	name := d.nameOf(fullPath)
	return d.do(Call{OpRemove, name}, func() error {
		if d.files[name] == nil {
			return fs.ErrNotExist
		}
		d.linkLocked(link{name: name})
		return nil
	})
}

// SyncDir implements vfs.FS. Like the real one, it first opens the directory.
func (d *Disk) SyncDir(dir string) error {
	dir = d.nameOf(dir)
	err := d.do(Call{OpOpen, dir}, func() error {
		if !d.dirs[dir] {
			return fs.ErrNotExist
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("%w: %w", vfs.ErrSyncNotStarted, err)
	}
	return d.do(Call{OpSyncDir, dir}, func() error {
		var others []link
		for _, change := range d.unsynced {
			if path.Dir(change.name) == dir {
				change.applyTo(d.durableFiles)
			} else {
				others = append(others, change)
			}
		}
		d.unsynced = others
		return nil
	})
}
