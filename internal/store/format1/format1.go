// Package format1 reads the stores of the first release. Such a store is a directory:
//
//	bftree.header        names the checkpoint and the first log; also the lock
//	bftree.checkpoint.N  every leaf's fence and location, the extents, and the dirty records
//	bftree.leaves        leaves, as package disk reads them
//	bftree.values        extents, as package disk reads them
//	bftree.log.N         logs, as package wal reads them
//	bftree.scratch       nothing that outlasts a Close
//
// Its keys are stored as they are. BuildIndex and Recover put one into an engine, and keep all that they
// write in memory. To migrate, the caller copies that engine's records and then calls Retire.
// Nothing else here changes a file.
package format1

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/wal"
)

const (
	// HeaderName is the name of the header's file, which stays after a migration.
	HeaderName = "bftree.header"

	// LeavesName is the name of the file of leaves.
	LeavesName       = "bftree.leaves"
	valuesName       = "bftree.values"
	scratchName      = "bftree.scratch"
	checkpointPrefix = "bftree.checkpoint."
)

// IsFile reports whether name is that of a file of a store.
func IsFile(name string) bool {
	number, isCheckpoint := strings.CutPrefix(name, checkpointPrefix)
	return isCheckpoint && number != "" && strings.Trim(number, "0123456789") == "" || wal.IsFile(name) ||
		slices.Contains([]string{HeaderName, LeavesName, valuesName, scratchName}, name)
}

// Store is a directory that has a header of format 1, or had one. It holds the header's lock.
type Store struct {
	// Retired says that the store has been migrated.
	Retired bool
	// Empty says that the store was never finished, or that only a damaged header is left of it.
	Empty bool

	files      vfs.FS
	dir        string
	others     []string // the names of its files, but for the header
	headerFile headerFile
	header     header
}

// Open locks the store in dir, and reads its header.
func Open(files vfs.FS, dir string) (*Store, error) {
	s := &Store{files: files, dir: dir}
	file, err := files.Open(s.path(HeaderName), vfs.ReadWrite)
	if err != nil {
		return nil, s.openError(HeaderName, err)
	}
	s.headerFile = headerFile{File: file, path: s.path(HeaderName)}
	if err := s.inspect(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return s, nil
}

// IsRetired reports whether the store in dir is known to have been migrated. It takes no lock.
func IsRetired(files vfs.FS, dir string) bool {
	file, err := files.Open(filepath.Join(dir, HeaderName), vfs.ReadOnly)
	if err != nil {
		return false
	}
	_, err = (&headerFile{File: file}).read()
	return errors.Is(errors.Join(err, file.Close()), errRetired)
}

func (s *Store) inspect() error {
	if err := s.headerFile.Lock(); err != nil {
		return err
	}
	names, err := s.files.List(s.dir)
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	s.others = slices.DeleteFunc(names, func(name string) bool { return name == HeaderName || !IsFile(name) })
	s.header, err = s.headerFile.read()
	switch {
	case errors.Is(err, errRetired):
		s.Retired = true
	case errors.Is(err, disk.ErrNoHeader) && len(s.others) == 0: // The header is made first.
		s.Empty = true
	case err != nil:
		return err
	default:
		s.Empty = s.header.FirstLog == 0
	}
	return nil
}

func (s *Store) path(name string) string { return filepath.Join(s.dir, name) }

// openError explains why a file that the header vouches for did not open.
func (s *Store) openError(name string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fault.Corrupt(s.path(name), 0, "the file is missing")
	}
	return fmt.Errorf("bftree: %w", err)
}

// Retire ends the life of the store, whose records are durable elsewhere, or which is Empty. It
// may be repeated: a process that was killed may have left a header that is not yet durable.
func (s *Store) Retire() error {
	if s.Retired && len(s.others) == 0 {
		return nil
	}
	return s.headerFile.retire()
}

// RemoveFiles removes the files of a store that has been retired, but for its header.
func (s *Store) RemoveFiles() (err error) {
	for _, name := range s.others {
		err = errors.Join(err, s.files.Remove(s.path(name)))
	}
	return err
}

// Size returns the size of the store's files. One whose size cannot be had counts as empty.
func (s *Store) Size() int64 {
	total, _ := s.headerFile.Size()
	for _, name := range s.others {
		if file, err := s.files.Open(s.path(name), vfs.ReadOnly); err == nil {
			size, _ := file.Size()
			total += size
			_ = file.Close() // Nothing was written.
		}
	}
	return total
}

// Check verifies that the header and the checkpoint are still intact.
func (s *Store) Check() error {
	_, err := (&headerFile{File: s.headerFile.File, path: s.headerFile.path}).read()
	return errors.Join(err, s.readCheckpoint(discard))
}

// Close releases the lock.
func (s *Store) Close() error { return s.headerFile.Close() }

func (s *Store) readCheckpoint(v visitor) error {
	if s.header.Checkpoint == 0 {
		return nil
	}
	name := fmt.Sprintf("%s%08d", checkpointPrefix, s.header.Checkpoint)
	file, err := s.files.Open(s.path(name), vfs.ReadOnly)
	if err != nil {
		return s.openError(name, err)
	}
	return errors.Join(readCheckpoint(file, s.path(name), &s.header, v), file.Close())
}
