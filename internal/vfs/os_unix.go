//go:build unix

package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// portableError has nothing to do here: a full disk is ENOSPC already.
func portableError(err error) error { return err }

// realPath returns the absolute path, free of symbolic links, of what the kernel
// takes path for. Its last parts need not exist.
func realPath(path string) (string, error) {
	if !filepath.IsAbs(path) {
		// filepath.Abs would drop "link/..", which the kernel follows.
		working, err := unix.Getwd()
		if err != nil {
			return "", err
		}
		path = working + "/" + path
	}
	resolved := "/"
	for part := range strings.SplitSeq(path, "/") {
		resolved = filepath.Join(resolved, part)
		if target, err := filepath.EvalSymlinks(resolved); err == nil {
			resolved = target
		} else if !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	return resolved, nil
}

func syncOSDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrSyncNotStarted, err)
	}
	return errors.Join(file.Sync(), file.Close())
}

// tryLockFile uses flock, since any close of the file would drop a lock taken
// with fcntl.
func tryLockFile(file *os.File) (locked bool, err error) {
	return tryFlock(func(how int) error { return unix.Flock(int(file.Fd()), how) })
}

// tryShareFile keeps writers out, but no other caller of tryShareFile.
func tryShareFile(file *os.File) (locked bool, err error) {
	return tryFlock(func(int) error { return unix.Flock(int(file.Fd()), unix.LOCK_SH|unix.LOCK_NB) })
}

func tryFlock(flock func(how int) error) (locked bool, err error) {
	err = flock(unix.LOCK_EX | unix.LOCK_NB)
	if errors.Is(err, unix.EBADF) {
		// NFS gives a read-only descriptor only a shared lock, which keeps writers out.
		err = flock(unix.LOCK_SH | unix.LOCK_NB)
	}
	if errors.Is(err, unix.EWOULDBLOCK) || errors.Is(err, unix.EINTR) {
		return false, nil
	}
	return err == nil, err
}

func unlockFile(file *os.File) error {
	return os.NewSyscallError("flock", unix.Flock(int(file.Fd()), unix.LOCK_UN))
}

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
