package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"runtime"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/txn"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Backup copies a snapshot to a new store in dir. A marker keeps that store from
// opening until it is complete.
func (s *Store) Backup(ctx context.Context, dir string) error {
	snapshot, err := s.transactions.View()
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
	if err := s.copyToFile(ctx, snapshot, files, filepath.Join(dir, fileName), claimNew); errors.Is(err, fs.ErrExist) {
		// Somebody has just made a store there, which must not pass for an unfinished backup.
		return errors.Join(err, removeMarker(files, dir, lock), files.SyncDir(dir))
	} else if err != nil {
		return errors.Join(err, lock.Close())
	}
	if err := removeMarker(files, dir, lock); err != nil {
		return fmt.Errorf("bftree: finish a backup: %w", err)
	}
	return files.SyncDir(dir)
}

// removeMarker removes the marker before it lets go of its lock, so that no other backup takes over
// the finished one. Windows cannot remove an open file, so there the lock goes first. That is safe,
// because the removal then fails if another backup has opened the marker.
func removeMarker(files vfs.FS, dir string, lock io.Closer) error {
	path := filepath.Join(dir, unfinishedName)
	if runtime.GOOS == "windows" {
		return errors.Join(lock.Close(), files.Remove(path))
	}
	return errors.Join(files.Remove(path), lock.Close())
}

// markUnfinished leaves dir with a durable, locked marker. It removes what an unfinished
// backup has left, and nothing else: a store that is made meanwhile is for claimNew to find.
func markUnfinished(files vfs.FS, dir string) (io.Closer, error) {
	takesOver, err := prepareForBackup(files, dir)
	if err != nil {
		return nil, err
	}
	mode := vfs.Create
	if takesOver {
		mode = vfs.ReadWrite // If the marker has gone since, it must not come back.
	}
	marker, err := files.Open(filepath.Join(dir, unfinishedName), mode)
	if err != nil {
		return nil, err
	}
	if err := claimMarker(files, dir, marker, takesOver); err != nil {
		return nil, errors.Join(err, marker.Close())
	}
	return marker, nil
}

// claimMarker makes the marker durable, and locks it. If the marker is taken over from an unfinished
// backup, claimMarker also removes the files of that backup.
func claimMarker(files vfs.FS, dir string, marker vfs.File, takesOver bool) error {
	if err := files.SyncDir(dir); err != nil {
		return err
	}
	if err := marker.Lock(); err != nil {
		return err
	}
	// The last holder of the lock may have finished its backup meanwhile.
	l, err := list(files, dir)
	if err == nil && !l.has(unfinishedName) {
		return fmt.Errorf("another backup has just filled %s: %w", dir, fs.ErrExist)
	}
	for _, name := range l.ours {
		if takesOver && name != unfinishedName {
			err = errors.Join(err, files.Remove(filepath.Join(dir, name)))
		}
	}
	return err
}

// copyToFile writes what a transaction sees to a file, durably, once claim has made sure that it is empty.
func (s *Store) copyToFile(ctx context.Context, from *txn.Tx, files vfs.FS, path string, claim func(vfs.File) error) error {
	file, err := vfs.OpenPagesOrBuffered(files, path, vfs.Create, s.config.Pages)
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	err = claim(file)
	if err == nil {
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

// claimNew locks a file that nobody else may have begun to use.
func claimNew(file vfs.File) error {
	var size int64
	err := file.Lock()
	if err == nil {
		size, err = file.Size()
	}
	if size > 0 || errors.Is(err, fault.ErrLocked) {
		return fmt.Errorf("bftree: another store has just been made in the place of the copy: %w", fs.ErrExist)
	}
	return err
}

// Stream writes what a transaction sees to w, as the file of a packed store. It returns the
// bytes written.
func (s *Store) Stream(ctx context.Context, from *txn.Tx, w io.Writer) (int64, error) {
	it := from.NewIter(record.Span{}, engine.Passing)
	defer it.Close()
	return pack.WriteStore(ctx, w, it, s.config.Fanout(), s.config.Key)
}

// model returns the file whose owner and mode the store's other files follow, or "" for a store
// in memory.
func (s *Store) model() string {
	if s.config.InMemory {
		return ""
	}
	return s.path
}
