package seal

import (
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/wal"
)

// Log seals the records of the logs that have one id. They are numbered in the order of the
// log, so that a record which is moved, repeated or taken out from before others is caught.
type Log struct {
	key   *Key
	place Place

	mu struct {
		lock.Mutex[lock.LogCipher]
		sealer *Sealer
		memory []byte
	}
	start      Start
	lastOpened uint64
}

// Start bounds the number of records that precede a log. It is a range since writers go on
// during a rotation. The zero value is that of an id's first log.
type Start struct{ Least, Most uint64 }

// NewLog returns what seals the logs of an id, or opens them from start on. It is nil if k is.
func (k *Key) NewLog(id uint64, start Start) *Log {
	if k == nil {
		return nil
	}
	l := &Log{key: k, start: start, place: Place{Purpose: LogRecord, Owner: id}}
	l.mu.sealer = k.NewSealer()
	return l
}

// keptMemory bounds the memory that is kept from one record for the next.
const keptMemory = 1 << 20

// Append is log.Append of a sealed record.
func (l *Log) Append(log *wal.Log, parts ...[]byte) (wal.Position, error) {
	size := Overhead
	for _, part := range parts {
		size += len(part)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	record := l.mu.memory[:0]
	if cap(record) < size {
		record = make([]byte, 0, size)
		if size <= keptMemory {
			l.mu.memory = record
		}
	}
	for _, part := range parts {
		record = append(record, part...)
	}
	return log.Append(l.mu.sealer.Seal(record[:0], record, l.place))
}

// Count returns the number of records that have been appended. It is zero if l is nil.
func (l *Log) Count() uint64 {
	if l == nil {
		return 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.mu.sealer.counter.Load()
}

// Open decrypts the next record of a replay, in place.
func (l *Log) Open(sealed []byte) ([]byte, error) {
	record, counter, err := l.key.Open(sealed, l.place)
	before := l.start
	if l.lastOpened != 0 {
		before = Start{l.lastOpened, l.lastOpened}
	}
	if err == nil && (counter <= before.Least || counter > before.Most+1) {
		return nil, ErrForged
	}
	l.lastOpened = counter
	return record, err
}
