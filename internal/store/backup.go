package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"runtime"

	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/maintain"
	"github.com/gobftree/go-bftree/internal/txn"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Backup copies a snapshot to a new store in dir. A marker keeps that store from
// opening until it is complete.
func (s *Store) Backup(ctx context.Context, dir string) error {
	snapshot, err := s.Transactions.View()
	if err != nil {
		return err
	}
	defer snapshot.Rollback()
	if err := ctx.Err(); err != nil {
		return err
	}
	files, dir, err := vfs.Resolve(dir)
	if err != nil {
		return fmt.Errorf("bftree: start a backup: %w", err)
	}
	files = vfs.LikeForCopy(files, s.model(), dir)
	lock, err := markUnfinished(files, dir)
	if err != nil {
		return fmt.Errorf("bftree: start a backup: %w", err)
	}
	if err := s.copyToFile(ctx, snapshot, files, filepath.Join(dir, fileName)); err != nil {
		return errors.Join(err, lock.Close())
	}
	if err := removeMarker(files, dir, lock); err != nil {
		return fmt.Errorf("bftree: finish a backup: %w", err)
	}
	return files.SyncDir(dir)
}

// removeMarker removes the marker before it lets go of its lock, so that no other backup takes over
// the finished one. Windows removes no open file, but neither one that another backup has opened.
func removeMarker(files vfs.FS, dir string, lock io.Closer) error {
	path := filepath.Join(dir, unfinishedName)
	if runtime.GOOS == "windows" {
		return errors.Join(lock.Close(), files.Remove(path))
	}
	return errors.Join(files.Remove(path), lock.Close())
}

// markUnfinished leaves dir with a durable, locked marker and no other file of a
// store. It takes over what an unfinished backup has left, and nothing else.
func markUnfinished(files vfs.FS, dir string) (io.Closer, error) {
	if err := files.MkdirAll(dir); err != nil {
		return nil, err
	}
	l, err := list(files, dir)
	if err != nil {
		return nil, err
	}
	if err := l.admitBackup(dir); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, unfinishedName)
	mode := vfs.Create
	if l.has(unfinishedName) {
		mode = vfs.ReadWrite // If it has gone since, it must not come back.
	}
	marker, err := files.Open(path, mode)
	if err != nil {
		return nil, err
	}
	var now listing
	for _, step := range []func() error{
		func() error { return files.SyncDir(dir) },
		marker.Lock,
		func() (err error) { now, err = list(files, dir); return err },
	} {
		if err := step(); err != nil {
			return nil, errors.Join(err, marker.Close())
		}
	}
	// Since the first listing, the marker's last holder may have finished, or a store may have been made.
	filled := fmt.Errorf("%s has just been filled: %w", dir, fs.ErrExist)
	if !now.has(unfinishedName) {
		return nil, errors.Join(filled, marker.Close())
	} else if !l.has(unfinishedName) && len(now.ours) > 1 {
		return nil, errors.Join(filled, removeMarker(files, dir, marker), files.SyncDir(dir))
	}
	for _, name := range now.ours {
		if name != unfinishedName {
			err = errors.Join(err, files.Remove(filepath.Join(dir, name)))
		}
	}
	if err != nil {
		return nil, errors.Join(err, marker.Close())
	}
	return marker, nil
}

// copyToFile writes what a transaction sees to a file, durably.
func (s *Store) copyToFile(ctx context.Context, from *txn.Tx, files vfs.FS, path string) error {
	file, err := vfs.OpenPagesOrBuffered(files, path, vfs.Create, s.config.Pages)
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	if err = file.Truncate(0); err == nil {
		_, err = s.Stream(ctx, from, io.NewOffsetWriter(file, 0))
	}
	if err == nil {
		err = file.Sync()
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return files.SyncDir(filepath.Dir(path))
}

// Stream writes what a transaction sees to w, as the file of a packed store. It returns the
// bytes written.
func (s *Store) Stream(ctx context.Context, from *txn.Tx, w io.Writer) (int64, error) {
	it := from.NewIter(index.Span{}, engine.Passing)
	defer it.Close()
	return maintain.WriteStore(ctx, w, it, s.fanout(), s.config.Key)
}

// model returns the file whose owner and mode the store's other files follow, or "" for a store
// in memory.
func (s *Store) model() string {
	if s.config.InMemory {
		return ""
	}
	return s.path
}
