package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Like returns a view of files whose new files and directories get the owner, the
// group and the mode that the file model has at that moment, as far as the process
// may give them. If model is "" or missing, they are private to the process's
// user, except that root gives a new file to the owner of its directory.
//
// Only the operating system's files have owners, so any other FS is returned as it
// is. On Windows, new files inherit their directory's access list instead.
func Like(files FS, model string) FS {
	if files != OS {
		return files
	}
	return osFS{model: model}
}

// LikeForCopy is Like for a copy of model that is made in dir. If dir exists and is
// neither root's nor that of model's owner, the copy is for the owner of dir.
func LikeForCopy(files FS, model, dir string) FS {
	source, sourceErr := accessOf(model)
	target, targetErr := accessOf(dir)
	if sourceErr == nil && targetErr == nil && target.owner != rootUser && target.owner != source.owner {
		return files
	}
	return Like(files, model)
}

const (
	rootUser = 0

	privateFile fs.FileMode = 0o600
	privateDir  fs.FileMode = 0o700
)

// access says who may use a file.
type access struct {
	owner, group int
	mode         fs.FileMode // the permission bits
}

// forDir lets whoever may read a file also enter its directory.
func (a access) forDir() access {
	a.mode |= a.mode & 0o444 >> 2
	return a
}

// modelAccess returns the access for new files, unless there is no model.
func (o osFS) modelAccess() (a access, found bool, err error) {
	if o.model == "" {
		return access{}, false, nil
	}
	a, err = accessOf(o.model)
	if errors.Is(err, fs.ErrNotExist) {
		return access{}, false, nil
	}
	a.mode |= privateFile // The copy of a read-only file must still be written.
	return a, err == nil, err
}

// createIfMissing makes an empty file at path if mode asks for that. It gives away
// only a file that it has made itself, and never one that a symbolic link leads to.
func (o osFS) createIfMissing(path string, mode Mode) error {
	if mode != Create {
		return nil
	}
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil // The open that follows reports what is wrong, if anything.
	}
	want, found, err := o.modelAccess()
	if err == nil && !found && os.Geteuid() == rootUser {
		want, err = accessOf(filepath.Dir(path))
		want.mode, found = privateFile, want.owner != rootUser
	}
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, privateFile)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return portableError(err)
	}
	if found {
		err = want.giveFile(file)
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return errors.Join(portableError(err), os.Remove(path))
	}
	return nil
}

func (o osFS) mkdir(path string) error {
	want, found, err := o.modelAccess()
	if err != nil {
		return err
	}
	if err := os.Mkdir(path, privateDir); err != nil || !found {
		return err
	}
	return want.forDir().giveDir(path)
}
