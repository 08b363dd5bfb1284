package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/store/format1"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// openBesideFormat1 opens a directory that has a header of format 1, or had one.
func openBesideFormat1(files vfs.FS, dir string, config Config) (*Store, error) {
	path, oldFiles := filepath.Join(dir, fileName), files
	if config.ReadOnly {
		oldFiles = vfs.NewOverlay(files)
	}
	old, err := format1.Open(oldFiles, dir)
	if err != nil {
		return nil, err
	}
	l, err := list(files, dir)
	// Only a damaged header is Empty beside a file that a migration has finished.
	migrated := old.Retired || old.Empty && l.has(fileName)
	switch {
	case err != nil:
	case config.Key != nil && !migrated && !old.Empty:
		err = disk.ErrNotEncrypted
	case old.Retired && !l.has(fileName):
		err = fault.Corrupt(path, 0, "the file is missing")
	case config.ReadOnly && !migrated:
		s, err := openFormat1(old, oldFiles, dir, config)
		if err != nil {
			return nil, errors.Join(err, old.Close())
		}
		s.closers = slices.Insert(s.closers, 0, old.Close)
		return s, nil
	case !config.ReadOnly:
		err = migrate(old, files, dir, config)
	}
	var s *Store
	if err == nil {
		s, err = openFile(vfs.Like(files, path), path, config)
	}
	// The old lock is held until the new one is. Nothing unsynced was written under it.
	_ = old.Close()
	return s, err
}

// openFormat1 opens a store of format 1 to read it. The caller keeps its lock.
func openFormat1(old *format1.Store, files vfs.FS, dir string, config Config) (*Store, error) {
	config.ReadOnly = true
	s := newStore(files, filepath.Join(dir, format1.HeaderName), config)
	s.format1 = old
	var values vfs.File
	openFiles := func() (err error) {
		s.file, values, err = old.OpenFiles(config.Pages)
		if err == nil {
			s.closeLater(s.file)
			s.closeLater(values)
		}
		return err
	}
	load := func() error {
		index, err := old.BuildIndex(s.file, values, config.Fanout())
		if err != nil {
			return err
		}
		if err := s.newEngine(index.File, index.Checkpoint, index.Root); err != nil {
			return err
		}
		s.counters.ValueSlots.Store(index.ValueSlots)
		return old.Recover(s.engine)
	}
	if err := s.open(openFiles, s.openScratch, load); err != nil {
		return nil, err
	}
	return s, nil
}

// migrate copies a store of format 1 to a file of the present format, and then retires it. Until
// that moment the old files are as they were, and the new file counts for nothing.
func migrate(old *format1.Store, files vfs.FS, dir string, config Config) error {
	path := filepath.Join(dir, fileName)
	files = vfs.Like(files, filepath.Join(dir, format1.HeaderName))
	if !old.Retired && !old.Empty {
		config.Logger.Info("migrating from format 1", "dir", dir)
		if err := copyFormat1(old, files, dir, config); err != nil {
			_ = files.Remove(path) // It may have filled the disk. If it stays, the next attempt empties it.
			return fmt.Errorf("bftree: migrate %s from format 1, which is left as it was: %w", dir, err)
		}
	} else if !old.Retired {
		// An empty file becomes a new store. One that has more is left alone.
		file, err := files.Open(path, vfs.Create)
		if err != nil {
			return fmt.Errorf("bftree: %w", err)
		}
		if err := errors.Join(file.Close(), files.SyncDir(dir)); err != nil {
			return fmt.Errorf("bftree: %w", err)
		}
	}
	if err := old.Retire(); err != nil {
		return err
	}
	if err := old.RemoveFiles(); err != nil {
		config.Logger.Warn("files of format 1 stay until the next Open", "dir", dir, "error", err)
	}
	return nil
}

func copyFormat1(old *format1.Store, files vfs.FS, dir string, config Config) error {
	s, err := openFormat1(old, files, dir, config)
	if err != nil {
		return err
	}
	empty := func(file vfs.File) error { return file.Truncate(0) } // An earlier attempt may have left it.
	return errors.Join(s.copyToFile(context.Background(), s.transactions.Autocommit(), files, filepath.Join(dir, fileName), empty), s.Close())
}
