package wal

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Number identifies a log file. The first is 1.
type Number uint64

// Position identifies a record of an open Log. It grows with every record,
// across files.
type Position uint64

// Config says where a store's logs are and how they are flushed.
type Config struct {
	FS    vfs.FS
	Dir   string
	Store uint64 // the store's random id, mixed into checksums
	// FlushEvery is how often a background goroutine writes and syncs new
	// records. It sleeps while there are none. Zero starts no goroutine.
	FlushEvery time.Duration
	// Prefix precedes the number in the name of a log file. The default is "bftree.log.".
	Prefix string
}

func (c Config) path(n Number) string { return filepath.Join(c.Dir, c.FileName(n)) }

// Log appends records to the newest log file. It is safe for concurrent use.
type Log struct {
	config  Config
	failure atomic.Pointer[error]
	buffer  buffer

	writeTurn lock.Mutex[lock.LogWrite]
	// To replace writer takes files and both turns, so any of the three suffices
	// to read the pointer.
	writer *writer

	commit struct {
		lock.Mutex[lock.Innermost]
		syncing    bool // the sync turn is taken
		claimed    bool // beginSync is next in line
		waiting    int  // goroutines that wait for the turn to end
		hadWaiters bool // some goroutine waited for the last turn
		turnFree   lock.Cond
	}
	durable atomic.Uint64 // a Position

	files struct {
		lock.Mutex[lock.LogFiles]
		old    []oldLog // ascending
		closed bool
	}
	disk atomic.Int64

	stop    sched.Signal
	flusher sched.Group
}

// Append adds one record, the concatenation of parts, which it copies. The
// record is durable once Wait returns for its position.
func (l *Log) Append(parts ...[]byte) (Position, error) {
	var length uint64
	for _, part := range parts {
		length += uint64(len(part))
	}
	if length == 0 || length > maxRecordSize {
		return 0, lengthError(length)
	}
	if position, err := l.buffer.add(parts, int(length)); position != 0 || err != nil {
		return position, err
	}
	l.writeTurn.Lock()
	defer l.writeTurn.Unlock()
	// The last holder of the turn may have made room.
	if position, err := l.buffer.add(parts, int(length)); position != 0 || err != nil {
		return position, err
	}
	return l.appendPastBuffer(parts, int(length))
}

func lengthError(length uint64) error {
	if length == 0 {
		return errors.New("wal: record is empty, the minimum is 1 byte")
	}
	return fmt.Errorf("%w: log record of %d bytes, the maximum is %d", fault.ErrTooLarge, length, maxRecordSize)
}

// appendPastBuffer writes out the buffer and then a record that did not fit,
// straight from its parts. It needs the write turn.
func (l *Log) appendPastBuffer(parts [][]byte, length int) (Position, error) {
	b := &l.buffer
	b.lock()
	if err := b.refusal; err != nil {
		b.unlock()
		return 0, err
	}
	taken := b.takeLocked()
	position := b.base + Position(b.size.Add(int64(recordSize(length))))
	b.unflushed.Notify()
	b.unlock()

	l.writer.add(b.gather(taken))
	b.gathered = position
	var prefix [binary.MaxVarintLen64]byte
	l.writer.add(binary.AppendUvarint(prefix[:0], uint64(length)))
	for _, part := range parts {
		l.writer.add(part)
	}
	return position, l.fail(l.writer.flush())
}

// writeTaken hands the records that were taken from the buffer, which run up to
// end, to the file, unless the log has failed. It needs the write turn.
func (l *Log) writeTaken(end Position) error {
	if err := l.Err(); err != nil {
		return err
	}
	l.writer.add(l.buffer.gather(end))
	return l.fail(l.writer.flush())
}

// fail makes err, if it is the first, stick, and returns it.
func (l *Log) fail(err error) error {
	if err == nil {
		return nil
	}
	l.failure.CompareAndSwap(nil, new(err))
	l.buffer.refuse(l.Err())
	return err
}

// Err returns the first failure to write or sync. There is no retry: a failed
// sync may have dropped the data, and a second one would report success.
func (l *Log) Err() error {
	if failure := l.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// Size returns the bytes of the records, with their length prefixes, appended
// since the last Rotate or Open.
func (l *Log) Size() int64 { return l.buffer.size.Load() }

// DiskSize returns the total size of the log files.
func (l *Log) DiskSize() int64 { return l.disk.Load() }

// Close makes every record durable and releases the log.
func (l *Log) Close() error {
	l.files.Lock()
	defer l.files.Unlock()
	if l.files.closed {
		return fault.ErrClosed
	}
	l.files.closed = true
	l.stop.Close()
	l.flusher.Wait()

	l.buffer.refuse(fault.ErrClosed)
	_, end, _ := l.buffer.bounds()
	err := l.Wait(end)

	// After a failure, Wait does not outlast the I/O of others.
	l.beginSync()
	defer l.endSync()
	l.writeTurn.Lock()
	defer l.writeTurn.Unlock()
	l.buffer.free()
	l.writer.out = nil
	return cmp.Or(err, l.Err(), l.writer.close())
}
