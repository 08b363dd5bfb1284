package wal

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// oldLog is a file that is no longer written.
type oldLog struct {
	number Number
	size   int64
}

// Rotate returns a log, durable by name, that holds no record appended before
// the call; those are durable on return. If the current log has no records, it is
// the answer and there is no I/O. Appends go on meanwhile, into either log.
//
// If Rotate fails while Err stays nil, no write or sync has failed: the current
// log goes on, and Rotate may be called again.
func (l *Log) Rotate() (Number, error) {
	l.files.Lock()
	defer l.files.Unlock()
	start, end, err := l.buffer.bounds()
	if err != nil {
		return 0, err
	}
	if start == end {
		return l.writer.number, nil
	}
	// Only a log with a durable record may have a successor.
	if err := l.Wait(start + 1); err != nil {
		return 0, err
	}
	next, err := l.createNext()
	if err != nil {
		return 0, err
	}
	if err := l.switchTo(next); err != nil {
		return 0, err
	}
	return next.number, nil
}

// createNext makes the successor of the current log. A failure may leave its file
// with no records, as a crash here would, and the next attempt takes that file over.
func (l *Log) createNext() (*writer, error) {
	next, err := l.openWriter(l.writer.number+1, vfs.Create, 0)
	if err != nil {
		return nil, err
	}
	err = l.publish(next)
	if err == nil {
		return next, nil
	}
	if !errors.Is(err, vfs.ErrSyncNotStarted) {
		err = l.fail(err)
	}
	l.disk.Add(-next.size)
	return nil, errors.Join(err, next.close())
}

// switchTo ends the current log and continues in next. It keeps the sync turn
// until the end marker is durable, so that no record of next is acknowledged earlier.
func (l *Log) switchTo(next *writer) error {
	l.beginSync()
	defer l.endSync()
	l.writeTurn.Lock()
	l.buffer.lock()
	position := l.buffer.takeLocked()
	l.buffer.base = position
	l.buffer.size.Store(0)
	l.buffer.unlock()

	old := l.writer
	err := l.writeTaken(position)
	if err == nil {
		err = l.fail(old.writeEndMarker())
	}
	end := old.end()
	next.out, next.err = old.out[:0], err
	l.writer = next
	l.writeTurn.Unlock()

	l.files.old = append(l.files.old, oldLog{old.number, old.size})
	if err == nil {
		err = old.sync(end)
	}
	if err := errors.Join(err, old.close()); err != nil {
		return l.fail(err)
	}
	next.synced.Store(headerSize)
	l.durable.Store(uint64(position))
	return nil
}

// RemoveBefore deletes the logs numbered below n, but never the current one. A
// crash may bring some back; Replay ignores them, and a later call removes them.
// A log that cannot be deleted is reported, and also left for a later call.
func (l *Log) RemoveBefore(n Number) error {
	l.files.Lock()
	defer l.files.Unlock()
	if l.files.closed {
		return fault.ErrClosed
	}
	var failures error
	l.files.old = slices.DeleteFunc(l.files.old, func(old oldLog) bool {
		if old.number >= n {
			return false
		}
		if err := l.config.FS.Remove(l.config.path(old.number)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			failures = cmp.Or(failures, fileError("remove", l.config.FileName(old.number), err))
			return false
		}
		l.disk.Add(-old.size)
		return true
	})
	return failures
}
