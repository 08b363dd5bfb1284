package wal

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

const (
	maxLanes = 8
	laneSize = 256 << 10
	// An entry in a lane is the low half of the position where its record
	// starts, the record's size, and the record.
	entrySizeAt   = 4
	entryRecordAt = 8
)

// cacheGap keeps apart what different cores write. It is two cache lines, since
// processors fetch them in pairs.
type cacheGap [128]byte

// buffer holds the records that are appended but not yet written.
//
// Behind one lock, an append would fetch the lock and the end of the data from
// another core, and wait for that core to do the same. Instead each core tends
// to keep to a lane of its own, and shares only the counter that gives a record
// its place in the stream. Whoever holds every lane sees no gaps in that stream.
type buffer struct {
	_    cacheGap
	size atomic.Int64 // of the current log's records; changes only under a lane
	_    cacheGap

	// To change these takes every lane.
	base    Position // where the current log starts
	refusal error    // the failure, or ErrClosed

	// unflushed is notified when a lane gets its first record, or a record bypasses the
	// lanes. It is nil unless the log is flushed in the background.
	unflushed sched.Signal

	lanes    []lane
	affinity sync.Pool // of *lane: the one that this processor used last
	_        cacheGap

	// These belong to the holder of the write turn.
	gathered Position // the end of the last gather
	stream   []byte
}

type lane struct {
	mu      lock.Mutex[lock.LogLane]
	entries []byte
	next    *lane
	_       cacheGap
	taken   []byte // belongs to the holder of the write turn
	_       cacheGap
}

func (b *buffer) init() {
	b.lanes = make([]lane, min(sched.Processors(), maxLanes))
	for i := range b.lanes {
		b.lanes[i].next = &b.lanes[(i+1)%len(b.lanes)]
	}
}

// recordSize is the size in the stream of a payload of length bytes.
func recordSize(length int) int { return length + (bits.Len(uint(length))+6)/7 }

// lockLane locks the processor's usual lane, or moves on if that is busy.
func (b *buffer) lockLane() *lane {
	chosen, ok := b.affinity.Get().(*lane)
	if sched.Simulated() { // No seed fixes what a pool keeps.
		chosen = &b.lanes[sched.Random.IntN(len(b.lanes))]
	} else if !ok {
		chosen = &b.lanes[0]
	}
	for range b.lanes {
		if chosen.mu.TryLock() {
			return chosen
		}
		chosen = chosen.next
	}
	chosen.mu.Lock()
	return chosen
}

// add buffers a record. It returns position zero if there is no room.
func (b *buffer) add(parts [][]byte, length int) (position Position, err error) {
	size := recordSize(length)
	chosen := b.lockLane()
	err = b.refusal
	if err == nil && len(chosen.entries)+entryRecordAt+size <= laneSize {
		position = b.base + Position(b.size.Add(int64(size)))
		entries := binary.LittleEndian.AppendUint32(chosen.entries, uint32(position)-uint32(size))
		entries = binary.LittleEndian.AppendUint32(entries, uint32(size))
		entries = binary.AppendUvarint(entries, uint64(length))
		for _, part := range parts {
			entries = append(entries, part...)
		}
		if len(chosen.entries) == 0 {
			b.unflushed.Notify()
		}
		chosen.entries = entries
	}
	chosen.mu.Unlock()
	b.affinity.Put(chosen)
	return position, err
}

// free drops the memory of a buffer that refuses records. It needs the write turn.
func (b *buffer) free() {
	b.lock()
	defer b.unlock()
	for i := range b.lanes {
		b.lanes[i].entries, b.lanes[i].taken = nil, nil
	}
	b.stream = nil
}

// lock takes every lane.
func (b *buffer) lock() {
	for i := range b.lanes {
		b.lanes[i].mu.Lock()
	}
}

func (b *buffer) unlock() {
	for i := range b.lanes {
		b.lanes[i].mu.Unlock()
	}
}

// endLocked returns the position of the last record.
func (b *buffer) endLocked() Position { return b.base + Position(b.size.Load()) }

// bounds returns where the current log starts and ends, and why it takes no more.
func (b *buffer) bounds() (start, end Position, refusal error) {
	b.lock()
	defer b.unlock()
	return b.base, b.endLocked(), b.refusal
}

// refuse makes every later add fail with err.
func (b *buffer) refuse(err error) {
	b.lock()
	defer b.unlock()
	b.refusal = err
}

// takeLocked empties the lanes for gather, and returns the position of the last
// record. It needs the write turn.
func (b *buffer) takeLocked() Position {
	for i := range b.lanes {
		l := &b.lanes[i]
		l.taken, l.entries = l.entries, l.taken[:0]
	}
	return b.endLocked()
}

// gather puts the records that were taken, which run up to end, in order. It
// needs the write turn, and the result is valid during it.
func (b *buffer) gather(end Position) []byte {
	size := int(end - b.gathered)
	b.stream = slices.Grow(b.stream[:0], size)[:size]
	stream, start := b.stream, uint32(b.gathered)
	for i := range b.lanes {
		for rest := b.lanes[i].taken; len(rest) > 0; {
			next := entryRecordAt + binary.LittleEndian.Uint32(rest[entrySizeAt:])
			copy(stream[binary.LittleEndian.Uint32(rest)-start:], rest[entryRecordAt:next])
			rest = rest[next:]
		}
	}
	b.gathered = end
	return stream
}
