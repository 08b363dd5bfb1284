package main

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/disk"
)

// createFlags belong to the commands that create a missing store.
type createFlags struct {
	OneFile bool `help:"If the store is missing, create it as one file, not as a directory."`
}

// compressFlags belong to the commands that write values.
type compressFlags struct {
	Compress bool `help:"Compress the values that this command writes. Reading them needs no flag."`
}

// view calls use with an existing store, opened read-only beside any writer.
func (e *env) view(path string, use func(*bftree.Tree) error) error {
	return e.withTree(path, createFlags{}, bftree.Options{ReadOnly: true, Shared: true}, use)
}

// update calls use with an existing store, opened for writing.
func (e *env) update(path string, opts bftree.Options, use func(*bftree.Tree) error) error {
	// Only a read-only Open refuses to create a store at a mistyped path.
	if err := e.view(path, func(*bftree.Tree) error { return nil }); err != nil {
		return err
	}
	return e.withTree(path, createFlags{}, opts, use)
}

// withTree opens the store at path, calls use and closes the store.
func (e *env) withTree(path string, create createFlags, opts bftree.Options, use func(*bftree.Tree) error) error {
	tree, err := e.open(path, create, opts)
	if err != nil {
		return err
	}
	err = use(tree)
	if closeErr := tree.Close(); err == nil {
		return closeErr
	}
	return err
}

func (e *env) open(path string, create createFlags, opts bftree.Options) (*bftree.Tree, error) {
	isFile, err := create.isFile(path)
	if err != nil {
		return nil, err
	}
	open := bftree.Open
	if isFile {
		open = bftree.OpenFile
	}
	opts.CacheSize, opts.EncryptionKey = e.cacheSize, e.secret
	tree, err := open(path, &opts)
	switch {
	case opts.ReadOnly && errors.Is(err, fs.ErrNotExist):
		return nil, misuse("there is no store in %s", path)
	case errors.Is(err, disk.ErrNotEncrypted):
		return nil, keyError{err, path + " is not encrypted, but a key was given; leave out --key-file, and unset " + keyVariable + " and " + keyFileVariable}
	case errors.Is(err, bftree.ErrEncryptionKey) && e.secret == nil:
		return nil, keyError{err, path + " is encrypted; give its key with --key-file, " + keyFileVariable + " or " + keyVariable}
	case errors.Is(err, bftree.ErrEncryptionKey):
		return nil, keyError{err, path + " is encrypted with another key"}
	case isFile && errors.Is(err, disk.ErrNotAStore): // Swapped arguments are likelier than damage.
		return nil, misuse("%s is a file, but not a store", path)
	}
	return tree, classifyOpenError(err)
}

// isFile reports whether the store at path is one file, or is to become one.
func (f createFlags) isFile(path string) (bool, error) {
	if path == "" { // as from an unset shell variable
		return false, misuse("the name of the store is empty")
	}
	switch info, err := os.Stat(path); {
	case err != nil: // Unless the path is just missing, opening it reports the cause.
		return f.OneFile, nil
	case info.Mode().IsRegular():
		return true, nil
	case !info.IsDir():
		return false, misuse("%s is neither a regular file nor a directory, so it cannot be a store", path)
	case f.OneFile:
		return false, misuse("%s is a directory, and --one-file needs the name of a file", path)
	}
	return false, nil
}

// classifyOpenError wraps in a misuseError any error that is neither ErrVersion nor
// the operating system's: the library has then refused the directory's contents.
// ErrCorrupt and ErrLocked keep their exit codes, as exitCodeOf tests them first.
func classifyOpenError(err error) error {
	if err == nil || errors.Is(err, bftree.ErrVersion) || errors.As(err, new(syscall.Errno)) {
		return err
	}
	return misuseError{err}
}
