//go:build unix

package vfs

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func accessOf(path string) (access, error) {
	info, err := os.Stat(path)
	if err != nil {
		return access{}, err
	}
	return accessIn(info), nil
}

func accessIn(info fs.FileInfo) access {
	stat := info.Sys().(*syscall.Stat_t)
	return access{owner: int(stat.Uid), group: int(stat.Gid), mode: info.Mode().Perm()}
}

// giveFile gives a new file as much of the access as the process may.
func (a access) giveFile(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	has := accessIn(info)
	if has.owner != a.owner || has.group != a.group {
		// Only root may change the owner, but a member may still set the group.
		err = file.Chown(a.owner, a.group)
		if notAllowed(err) {
			err = file.Chown(-1, a.group)
		}
		if notAllowed(err) && has.group != a.group {
			// The group's rights were meant for another group. This one gets everybody's.
			a.mode = a.mode&^0o070 | a.mode&0o007<<3
		}
	}
	if (err == nil || notAllowed(err)) && has.mode != a.mode {
		err = file.Chmod(a.mode)
	}
	if notAllowed(err) {
		return nil
	}
	return err
}

func (a access) giveDir(path string) error {
	// Whoever owns the parent may have put something else in the new directory's place.
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	return errors.Join(a.giveFile(dir), dir.Close())
}

// notAllowed reports whether a chown or chmod failed for lack of the right, on a file
// system without owners, or for an id that the user namespace does not have.
func notAllowed(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL)
}
