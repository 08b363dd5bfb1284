// Package circbuf is the Bf-Tree's buffer manager: a circular buffer of blocks of
// varying length. It is a part of package bftree's engine, and not meant for
// direct use.
//
//	head         claimed             second chance                    tail
//	 | evicting   |  copy-on-access   |            in place            | free
//
// The four addresses only grow; a block lies at its address modulo the size of
// the buffer. Blocks are allocated at the tail, or from a list of freed blocks of
// their size class. A goroutine makes room by claiming the oldest stretch and
// having its blocks moved or evicted. Several may do so at once, but the head
// passes their stretches in order.
//
// Records are shed only while the live blocks exceed a target. Below it, blocks
// that reach the head merely move, so data that fits is never evicted, however
// much garbage growing mini-pages leave behind.
//
// One mutex guards the addresses, the free lists and the blocks' headers. It is
// never held across an eviction, and a use of a block in place does not take it.
package circbuf

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/offheap"
	"github.com/gobftree/go-bftree/internal/buffer"
)

// position is an address in the endless stream that the buffer is a window on.
type position int64

// offset is a place in the buffer's memory.
type offset int64

// ring implements buffer.Manager.
type ring struct {
	region offheap.Region
	size   int64
	limits

	// Hints for callers that take no lock. They change seldom.
	secondChance atomic.Int64 // an offset, or -1 while nothing need be shed
	crowded, low atomic.Bool
	_            [64]byte

	progress lock.Cond // signalled when a claim ends
	mu       struct {
		lock.Mutex[lock.Buffer]
		head, claimed, tail position
		live                int64 // bytes in blocks that are in use
		free                [classes]offset
		claims              []*claim // between head and claimed, oldest first
		idle                []*claim
		lent                int64    // see Lend
		released            position // the memory before this has been given back
	}
}

// limits are byte counts that follow from the size of the buffer. Lend changes inPlace and
// target, under the mutex.
type limits struct {
	largest      buffer.Size
	claimSize    int64 // of the stretch that one round reclaims
	reserve      int64 // free room kept for the survivors of claimed stretches
	lowWater     int64 // free room below which reclaiming starts
	copyOnAccess int64 // size of that region
	inPlace      int64 // size of that region
	target       int64 // live bytes above which records are shed
}

func newLimits(size int64, copyOnAccessShare float64) limits {
	l := limits{
		largest:      buffer.Size(min(max(size/16, 8<<10), 20<<10) &^ 7),
		claimSize:    min(max(size/256, 4<<10), 128<<10),
		copyOnAccess: int64(float64(size) * copyOnAccessShare),
	}
	l.reserve = max(4*l.claimSize, 2*int64(l.largest))
	l.lowWater = l.reserve + min(max(size/64, 12<<10), 4<<20)
	l.inPlace = size - l.lowWater - l.copyOnAccess
	// The rest is room for garbage. With less, more would be copied to free a byte.
	l.target = size - l.lowWater - size/14
	return l
}

// New returns a buffer of size bytes, at least 128 KiB, of which the given share,
// at most a half, is the copy-on-access region.
func New(size int64, copyOnAccessShare float64) (buffer.Manager, error) {
	size &^= grain - 1
	region, err := offheap.Alloc(int(size))
	if err != nil {
		return nil, err
	}
	r := &ring{region: region, size: size, limits: newLimits(size, copyOnAccessShare)}
	r.progress.L = &r.mu
	for class := range r.mu.free {
		r.mu.free[class] = none
	}
	r.secondChance.Store(-1)
	return r, nil
}

func (r *ring) Memory() []byte { return r.region.Bytes }

func (r *ring) Traits() buffer.Traits { return buffer.Traits{Limit: 4096, Largest: r.largest} }

func (r *ring) offset(p position) offset { return offset(int64(p) % r.size) }

// distance returns how far one must go forward from one offset to reach another.
func (r *ring) distance(from, to offset) int64 {
	if to < from {
		return int64(to-from) + r.size
	}
	return int64(to - from)
}

func (r *ring) roomLocked() int64 { return r.size - r.mu.lent - int64(r.mu.tail-r.mu.head) }

func (r *ring) Alloc(owner buffer.Owner, size buffer.Size, priority buffer.Priority) (buffer.Addr, buffer.Size) {
	class := classFor(size)
	r.mu.Lock()
	defer r.mu.Unlock()
	at := none
	// Survivors go to the tail: in an old block they would age again too soon.
	if priority == buffer.Normal {
		at = r.reuseLocked(class)
	}
	if at == none {
		at = r.extendLocked(class.size(), priority)
		if at == none {
			return 0, 0
		}
	}
	block := r.block(at)
	block.setOwner(owner)
	block.setState(live)
	r.mu.live += block.size()
	r.publishLocked()
	return buffer.Addr(at + headerSize), buffer.Size(block.size() - headerSize)
}

// skipLocked returns the bytes to leave unused so that a block at the tail does
// not wrap around.
func (r *ring) skipLocked(size int64) int64 {
	if left := r.size - int64(r.offset(r.mu.tail)); left < size {
		return left
	}
	return 0
}

func (r *ring) fitsLocked(size int64, priority buffer.Priority) bool {
	need := size + r.skipLocked(size)
	if priority == buffer.Normal {
		need += r.reserve
	}
	return need <= r.roomLocked()
}

// extendLocked makes a block at the tail, if there is room.
func (r *ring) extendLocked(size int64, priority buffer.Priority) offset {
	if !r.fitsLocked(size, priority) {
		return none
	}
	if skip := r.skipLocked(size); skip > 0 {
		r.block(r.offset(r.mu.tail)).init(skip)
		r.mu.tail += position(skip)
	}
	at := r.offset(r.mu.tail)
	r.block(at).init(size)
	r.mu.tail += position(size)
	return at
}

func (r *ring) Free(addr buffer.Addr) {
	at := offset(addr) - headerSize
	r.mu.Lock()
	defer r.mu.Unlock()
	block := r.block(at)
	r.mu.live -= block.size()
	block.setState(dead)
	if r.reusableLocked(at) {
		r.listLocked(at)
	}
	r.publishLocked()
}

func (r *ring) Replace(old, _ buffer.Addr) { r.Free(old) }

func (r *ring) Touch(addr buffer.Addr) bool {
	boundary := r.secondChance.Load()
	return boundary >= 0 && r.distance(offset(addr), offset(boundary)) < r.copyOnAccess
}

func (r *ring) Describe(buffer.Addr, buffer.Unit) {}

func (r *ring) Crowded() bool { return r.crowded.Load() }

func (r *ring) Low() bool { return r.low.Load() }

// publishLocked refreshes the hints, and writes their cache line only on a change.
func (r *ring) publishLocked() {
	boundary := int64(-1)
	if start := r.mu.tail - position(r.inPlace); r.mu.live > r.target && start > 0 {
		boundary = int64(r.offset(start - start%position(r.claimSize)))
	}
	if r.secondChance.Load() != boundary {
		r.secondChance.Store(boundary)
	}
	// The margin keeps this steady while shedding swings around the target.
	if crowded := r.mu.live > r.target-r.size/8; r.crowded.Load() != crowded {
		r.crowded.Store(crowded)
	}
	if low := r.roomLocked() < r.lowWater; r.low.Load() != low {
		r.low.Store(low)
	}
}

func (r *ring) Usage() buffer.Usage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return buffer.Usage{Used: r.mu.live}
}

func (r *ring) Close() error { return r.region.Free() }
