package fasttier

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
)

// A segment is a run of blocks that are written together.
type segment struct{ first, count blockID }

func (s segment) contains(b blockID) bool { return b-s.first < s.count }

const (
	maxSegmentBlocks = 16
	leastSegments    = 32 // keeps the tail, which is in memory, a small part of a small tier
)

// log is the file, a ring of segments. One of them, the tail, is in memory and
// takes the new entries. Only the worker changes the log.
type log struct {
	file   vfs.PageFile
	nonce  uint32
	logger *slog.Logger

	reads, writes     atomic.Uint64 // blocks
	used              atomic.Int64  // the sum of costs
	badRead, badWrite sync.Once

	segmentBlocks, segments int
	costs                   []int32 // for each segment used so far, the total cost of its current entries

	tail struct {
		lock.RWMutex[lock.TierTail]
		segment
		memory blocks
	}
}

func (l *log) init(file vfs.PageFile, size int64, logger *slog.Logger) {
	count := int(min(size/blockSize, math.MaxInt32))
	l.file, l.nonce, l.logger = file, sched.Random.Uint32(), logger
	l.segmentBlocks = min(max(count/leastSegments, 1), maxSegmentBlocks)
	l.segments = count / l.segmentBlocks
	l.tail.memory = vfs.AlignedBuffer(l.segmentBlocks * blockSize)
	l.moveTailLocked(l.segmentAt(0))
}

func (l *log) capacity() int64 { return int64(l.segments) * int64(l.segmentBlocks) * blockSize }

// fill returns the share of the log that current entries take.
func (l *log) fill() float64 { return float64(l.used.Load()) / float64(l.capacity()) }

func (l *log) segmentAt(i int) segment {
	return segment{first: blockID(i*l.segmentBlocks + 1), count: blockID(l.segmentBlocks)}
}

func (l *log) segmentOf(b blockID) int { return int(b-1) / l.segmentBlocks }

// charge adds the cost of an entry to the segment of block b and to log.used. The cost
// is negative when the entry is removed.
func (l *log) charge(b blockID, cost int32) {
	l.costs[l.segmentOf(b)] += cost
	l.used.Add(int64(cost))
}

// read returns block b, or nil if the block is unreadable or damaged. It uses the batch
// ahead if that has the block, and otherwise fills memory from the tail or the file.
func (l *log) read(b blockID, ahead *Batch, memory block) block {
	l.tail.RLock()
	inTail := l.tail.contains(b)
	if inTail {
		copy(memory, l.tailBlock(b))
	}
	l.tail.RUnlock()
	if inTail {
		return memory
	}
	if request := ahead.request(b); request != nil {
		return l.verify(request)
	}
	l.reads.Add(1)
	request := vfs.Request{Buffer: memory, Offset: b.offset()}
	_, request.Err = l.file.ReadAt(memory, request.Offset)
	return l.verify(&request)
}

var errChecksum = errors.New("the block fails its checksum")

// verify returns the block that request read, or nil if the read or the checksum failed.
func (l *log) verify(request *vfs.Request) block {
	err := request.Err
	if err == nil && block(request.Buffer).intact(l.nonce) {
		return request.Buffer
	} else if err == nil {
		err = errChecksum
	}
	l.badRead.Do(func() {
		l.logger.Warn("fast tier: a block is lost, and any more will be passed over in silence",
			"error", fmt.Errorf("at offset %d: %w", request.Offset, err))
	})
	return nil
}

func (l *log) readAll(b *Batch) {
	l.tail.RLock()
	b.ids = slices.DeleteFunc(b.ids, l.tail.contains)
	l.tail.RUnlock()
	if b.Len() == 0 {
		return
	}
	if b.memory.len() < b.Len() {
		b.memory = vfs.AlignedBuffer(max(b.Len(), 2*b.memory.len()) * blockSize)
	}
	for i, id := range b.ids {
		b.requests = append(b.requests, vfs.Request{Buffer: b.memory.at(i), Offset: id.offset()})
	}
	l.reads.Add(uint64(b.Len()))
	l.file.ReadBatch(b.requests)
}

func (l *log) tailBlock(b blockID) block { return l.tail.memory.at(int(b - l.tail.first)) }

// findRoom returns the first block of the tail that has room for p, or zero.
func (l *log) findRoom(p packed) blockID {
	for b := l.tail.first; l.tail.contains(b); b++ {
		if l.tailBlock(b).free() >= len(p) {
			return b
		}
	}
	return 0
}

func (l *log) addLocked(b blockID, p packed) {
	l.tailBlock(b).add(p)
	l.charge(b, p.cost())
}

// removeLocked removes the entry of leaf id from block b. If b is already in the file,
// the bytes stay until its segment is cleaned. The caller holds log.tail.
func (l *log) removeLocked(b blockID, id mapping.PageID, cost int32) {
	if l.tail.contains(b) {
		l.tailBlock(b).remove(id)
	}
	l.charge(b, -cost)
}

// writeTail writes the tail to the file; extends says that the write makes the file
// longer. If such a write fails, the log shrinks to the segments before the tail, of
// which there may be none.
func (l *log) writeTail(extends bool) error {
	l.tail.Lock()
	for i := range l.segmentBlocks {
		l.tail.memory.at(i).addChecksum(l.nonce)
	}
	l.tail.Unlock()
	l.writes.Add(uint64(l.segmentBlocks))
	_, err := l.file.WriteAt(l.tail.memory, l.tail.first.offset())
	if err == nil {
		return nil
	}
	if extends {
		l.segments = l.segmentOf(l.tail.first)
	}
	l.badWrite.Do(func() {
		l.logger.Warn("fast tier: a write failed, and any more will be passed over in silence", "error", err, "size", l.capacity())
	})
	return err
}

// unchargeSegment subtracts the cost of every entry in s.
func (l *log) unchargeSegment(s segment) { l.charge(s.first, -l.costs[l.segmentOf(s.first)]) }

// moveTailLocked makes s the tail, and empties it. The caller holds log.tail.
func (l *log) moveTailLocked(s segment) {
	if l.segmentOf(s.first) == len(l.costs) {
		l.costs = append(l.costs, 0)
	}
	l.unchargeSegment(s)
	l.tail.segment = s
	clear(l.tail.memory)
}
