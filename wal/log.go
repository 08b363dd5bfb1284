package wal

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobftree/go-bftree/internal/fault"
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
	// records. Zero starts no goroutine.
	FlushEvery time.Duration
}

func (c Config) path(n Number) string { return filepath.Join(c.Dir, fileName(n)) }

const (
	// bufferSize bounds each of two buffers: one fills while the other is written.
	bufferSize = 512 << 10
	cacheLine  = 64
)

// Log appends records to the newest log file. It is safe for concurrent use.
type Log struct {
	// buffer comes first so that what Append touches shares a cache line.
	buffer struct {
		sync.Mutex
		size     atomic.Int64 // of the current log's records; may be read without the lock
		base     Position     // where the current log starts
		records  []byte       // appended, but not yet written
		refusal  error        // the failure, or ErrClosed
		writing  bool         // the write turn is taken
		turnFree sync.Cond
	}
	_ [cacheLine]byte

	// These belong to the holder of the write turn. To replace writer takes files
	// and both turns, so any of the three suffices to read the pointer.
	writer *writer
	taken  []byte

	commit struct {
		sync.Mutex
		syncing  bool // the sync turn is taken
		waiting  int  // goroutines that wait for the turn to end
		company  bool // the last turn had some
		turnFree sync.Cond
	}
	durable atomic.Uint64 // a Position

	files struct {
		sync.Mutex
		old    []oldLog // ascending
		closed bool
	}
	disk atomic.Int64

	config  Config
	failure atomic.Pointer[error]
	stop    chan struct{}
	flusher sync.WaitGroup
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
	size := int(length) + (bits.Len64(length)+6)/7

	b := &l.buffer
	b.Lock()
	for b.refusal == nil && len(b.records)+size > bufferSize {
		if !b.writing {
			return l.appendPastBuffer(parts, length, size)
		}
		b.turnFree.Wait()
	}
	if err := b.refusal; err != nil {
		b.Unlock()
		return 0, err
	}
	records := binary.AppendUvarint(b.records, length)
	for _, part := range parts {
		records = append(records, part...)
	}
	b.records = records
	position := b.base + Position(b.size.Add(int64(size)))
	b.Unlock()
	return position, nil
}

func lengthError(length uint64) error {
	if length == 0 {
		return errors.New("wal: record is empty, the minimum is 1 byte")
	}
	return fmt.Errorf("%w: log record of %d bytes, the maximum is %d", fault.ErrTooLarge, length, maxRecordSize)
}

// appendPastBuffer writes out the buffer and then a record that did not fit,
// straight from its parts. It is entered with l.buffer locked and the write turn
// free, and unlocks it.
func (l *Log) appendPastBuffer(parts [][]byte, length uint64, size int) (Position, error) {
	l.buffer.size.Add(int64(size))
	position := l.takeRecordsLocked()
	l.buffer.Unlock()
	defer l.endWrite()

	var prefix [binary.MaxVarintLen64]byte
	l.writer.add(l.taken)
	l.writer.add(binary.AppendUvarint(prefix[:0], length))
	for _, part := range parts {
		l.writer.add(part)
	}
	return position, l.fail(l.writer.flush())
}

// awaitWriteTurnLocked returns once the write turn is free.
func (l *Log) awaitWriteTurnLocked() {
	for l.buffer.writing {
		l.buffer.turnFree.Wait()
	}
}

// takeRecordsLocked takes the free write turn and moves the buffered records to
// l.taken. It returns the position of the last.
func (l *Log) takeRecordsLocked() Position {
	b := &l.buffer
	b.writing = true
	l.taken, b.records = b.records, l.taken[:0]
	return b.base + Position(b.size.Load())
}

// writeTaken hands l.taken to the file, unless the log has failed.
func (l *Log) writeTaken() error {
	if err := l.Err(); err != nil {
		return err
	}
	l.writer.add(l.taken)
	return l.fail(l.writer.flush())
}

func (l *Log) endWrite() {
	l.buffer.Lock()
	l.buffer.writing = false
	l.buffer.Unlock()
	l.buffer.turnFree.Broadcast()
}

// fail makes err, if there is one, stick, and returns it.
func (l *Log) fail(err error) error {
	if err != nil {
		failure := err // so that only a failure allocates
		l.buffer.Lock()
		l.failure.CompareAndSwap(nil, &failure)
		l.buffer.refusal = cmp.Or(l.buffer.refusal, err)
		l.buffer.Unlock()
	}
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
	close(l.stop)
	l.flusher.Wait()

	l.buffer.Lock()
	l.buffer.refusal = fault.ErrClosed
	end := l.buffer.base + Position(l.Size())
	l.buffer.Unlock()
	err := l.Wait(end)

	// After a failure, Wait does not outlast the I/O of others.
	l.beginSync()
	defer l.endSync()
	l.buffer.Lock()
	l.awaitWriteTurnLocked()
	l.buffer.Unlock()
	return cmp.Or(err, l.Err(), l.writer.close())
}
