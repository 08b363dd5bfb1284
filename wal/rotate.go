package wal

import (
	"errors"
	"io/fs"

	"github.com/gobftree/go-bftree/internal/fault"
)

// oldLog is a file that is no longer written.
type oldLog struct {
	number Number
	size   int64
}

// Rotate returns a log, durable by name, that holds no record appended before
// the call; those are durable on return. If the current log has no records, it is
// the answer and there is no I/O. Appends go on meanwhile, into either log.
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
	next, err := l.create(l.writer.number + 1)
	if err != nil {
		return 0, l.fail(err)
	}
	if err := l.switchTo(next); err != nil {
		return 0, err
	}
	return next.number, nil
}

// switchTo seals the current log and continues in next. It keeps the sync turn
// until the seal is durable, so that no record of next is acknowledged earlier.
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
		err = l.fail(old.seal())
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
func (l *Log) RemoveBefore(n Number) error {
	l.files.Lock()
	defer l.files.Unlock()
	if l.files.closed {
		return fault.ErrClosed
	}
	for len(l.files.old) > 0 && l.files.old[0].number < n {
		old := l.files.old[0]
		if err := l.config.FS.Remove(l.config.path(old.number)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fileError("remove", old.number, err)
		}
		l.disk.Add(-old.size)
		l.files.old = l.files.old[1:]
	}
	return nil
}
