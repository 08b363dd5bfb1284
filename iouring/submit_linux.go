package iouring

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxTransfer keeps a length within a completion's signed 32 bits. A longer
// operation completes short.
const maxTransfer = 1 << 30

// Pending counts the operations that were queued and are not yet reaped.
func (r *Ring) Pending() int { return len(r.slots) - len(r.free) }

// Queue adds an operation for the next Submit, or returns false if the ring is
// full. Operations run in any order.
func (r *Ring) Queue(op Operation) bool {
	if len(r.free) == 0 {
		return false
	}
	index := r.free[len(r.free)-1]
	r.free = r.free[:len(r.free)-1]
	r.slots[index] = slot{buffer: op.Buffer, tag: op.Tag}
	if op.Offset < 0 { // the kernel would take -1 for the file's position
		r.withdraw(uint64(index), unix.EINVAL)
		return true
	}
	tail := atomic.LoadUint32(r.sq.tail)
	*r.sq.at(tail) = submissionEntry{
		opcode:   op.Opcode,
		fd:       int32(op.File),
		offset:   uint64(op.Offset),
		address:  uint64(uintptr(unsafe.Pointer(unsafe.SliceData(op.Buffer)))),
		length:   uint32(min(len(op.Buffer), maxTransfer)),
		userData: uint64(index),
	}
	atomic.StoreUint32(r.sq.tail, tail+1)
	return true
}

// Submit hands the queued operations to the kernel, and waits until wait of the
// pending ones, or all of them, can be reaped. As a rule that is one system call.
//
// Submit cannot fail, since no caller could give up a buffer that the kernel
// still holds. An operation that the kernel will not take completes with
// ECANCELED, as may one whose submitting thread exits.
func (r *Ring) Submit(wait int) {
	wait = min(wait, r.Pending())
	// What io_uring_enter returns says little: signals cut it short, and a
	// count of submissions hides an error of the wait. The queues tell the truth.
	for r.Pending() > 0 {
		var submit, complete, flags uint32
		if !r.poll {
			submit = r.sq.length()
		} else if r.sq.length() > 0 && atomic.LoadUint32(r.sqFlags)&flagNeedWakeup != 0 {
			flags = enterSQWakeup
		}
		if missing := wait - len(r.withdrawn); missing > int(r.cq.length()) {
			complete, flags = uint32(missing), flags|enterGetEvents
		}
		if submit == 0 && flags == 0 {
			return
		}
		if errno := r.enter(submit, complete, flags); errno != 0 && errno != unix.EINTR {
			r.backOff(errno)
		}
	}
}

// backOff follows a refused io_uring_enter. Operations under way complete
// without that call, so it is enough to look again later.
func (r *Ring) backOff(errno unix.Errno) {
	// A polling thread that is alive may take an entry at any moment.
	if !r.poll || errno == unix.EOWNERDEAD {
		head, tail := atomic.LoadUint32(r.sq.head), atomic.LoadUint32(r.sq.tail)
		for position := head; position != tail; position++ {
			r.withdraw(r.sq.at(position).userData, unix.ECANCELED)
		}
		atomic.StoreUint32(r.sq.tail, head)
	}
	if r.Pending() > len(r.withdrawn) {
		time.Sleep(time.Millisecond)
	}
}

// withdraw completes an operation that the kernel has not seen.
func (r *Ring) withdraw(userData uint64, errno unix.Errno) {
	r.withdrawn = append(r.withdrawn, completionEntry{userData: userData, result: -int32(errno)})
}

// Reap returns a completion, or false if none is ready. It never blocks.
func (r *Ring) Reap() (Completion, bool) {
	var entry completionEntry
	switch last := len(r.withdrawn) - 1; {
	case last >= 0:
		entry, r.withdrawn = r.withdrawn[last], r.withdrawn[:last]
	case r.Pending() > 0 && r.cq.length() > 0:
		head := atomic.LoadUint32(r.cq.head)
		entry = *r.cq.at(head)
		atomic.StoreUint32(r.cq.head, head+1)
	default:
		return Completion{}, false
	}
	index := slotIndex(entry.userData)
	tag := r.slots[index].tag
	r.slots[index] = slot{}
	r.free = append(r.free, index)
	if entry.result < 0 {
		return Completion{Tag: tag, Errno: unix.Errno(-entry.result)}, true
	}
	return Completion{Tag: tag, Bytes: int(entry.result)}, true
}

func (q *queue[Entry]) length() uint32 {
	return atomic.LoadUint32(q.tail) - atomic.LoadUint32(q.head)
}

func (r *Ring) enter(submit, complete, flags uint32) unix.Errno {
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER,
		uintptr(r.fd), uintptr(submit), uintptr(complete), uintptr(flags), 0, 0)
	return errno
}
