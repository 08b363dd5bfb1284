package iouring

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// pollIdleMillis is how long a polling thread spins without work before it sleeps.
const pollIdleMillis = 10

// Ring is a pair of queues shared with the kernel.
type Ring struct {
	fd       int
	poll     bool
	mappings [][]byte

	sq      queue[submissionEntry]
	cq      queue[completionEntry]
	sqFlags *uint32

	slots     []slot      // indexed by an entry's userData
	free      []slotIndex // slots without a pending operation
	withdrawn []completionEntry
}

// queue is one direction of a ring. Its producer moves tail and its consumer
// moves head; both only grow, and wrap around.
type queue[Entry any] struct {
	head, tail *uint32
	entries    []Entry // a power of two
}

func (q *queue[Entry]) at(position uint32) *Entry {
	return &q.entries[position&uint32(len(q.entries)-1)]
}

type slotIndex uint64

// slot remembers a pending operation.
type slot struct {
	buffer []byte
	tag    int
}

// New makes a ring. It fails where the kernel is too old or forbids io_uring,
// and when descriptors or lockable memory have run out.
func New(config Config) (*Ring, error) {
	if config.Depth < 1 {
		return nil, fmt.Errorf("io_uring: depth is %d, the minimum is 1", config.Depth)
	}
	var params setupParams
	if config.Poll {
		params.flags, params.sqIdleMillis = setupSQPoll, pollIdleMillis
		if config.Sibling != nil {
			params.flags |= setupAttachWQ
			params.siblingFD = uint32(config.Sibling.fd)
		}
	}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, uintptr(config.Depth), uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, os.NewSyscallError("io_uring_setup", errno)
	}
	r := &Ring{
		fd:        int(fd),
		poll:      config.Poll,
		slots:     make([]slot, config.Depth),
		free:      make([]slotIndex, config.Depth),
		withdrawn: make([]completionEntry, 0, config.Depth),
	}
	for i := range r.free {
		r.free[i] = slotIndex(i)
	}
	if err := r.attach(&params); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Ring) attach(params *setupParams) error {
	const needed = featureSingleMmap | featureCurrentPos
	if params.features&needed != needed {
		return errors.New("io_uring: reads and writes need Linux 5.6")
	}
	if r.poll && params.features&featureSQPollNonFixed == 0 {
		return errors.New("io_uring: polling needs Linux 5.11")
	}
	// A sandbox may allow the one call and forbid the other.
	if errno := r.enter(0, 0, 0); errno != 0 {
		return os.NewSyscallError("io_uring_enter", errno)
	}
	return r.mapQueues(params)
}

func (r *Ring) mapQueues(params *setupParams) error {
	queues, err := r.mmap(queuesMmapOffset, max(
		params.sq.array+params.sqEntries*uint32(unsafe.Sizeof(uint32(0))),
		params.cq.entries+params.cqEntries*uint32(unsafe.Sizeof(completionEntry{}))))
	if err != nil {
		return err
	}
	entries, err := r.mmap(entriesMmapOffset, params.sqEntries*uint32(unsafe.Sizeof(submissionEntry{})))
	if err != nil {
		return err
	}
	word := func(offset uint32) *uint32 { return (*uint32)(unsafe.Pointer(&queues[offset])) }
	r.sqFlags = word(params.sq.flags)
	r.sq.head, r.sq.tail = word(params.sq.head), word(params.sq.tail)
	r.cq.head, r.cq.tail = word(params.cq.head), word(params.cq.tail)
	r.sq.entries = unsafe.Slice((*submissionEntry)(unsafe.Pointer(&entries[0])), params.sqEntries)
	r.cq.entries = unsafe.Slice((*completionEntry)(unsafe.Pointer(&queues[params.cq.entries])), params.cqEntries)
	// The kernel finds submissions through an array of indexes. Entries are
	// used in order, so it never changes.
	indexes := unsafe.Slice(word(params.sq.array), params.sqEntries)
	for i := range indexes {
		indexes[i] = uint32(i)
	}
	return nil
}

func (r *Ring) mmap(offset int64, size uint32) ([]byte, error) {
	mapping, err := unix.Mmap(r.fd, offset, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return nil, os.NewSyscallError("io_uring mmap", err)
	}
	r.mappings = append(r.mappings, mapping)
	return mapping, nil
}

// Close waits for the pending operations, drops their results and frees the
// ring. A second Close does nothing.
func (r *Ring) Close() error {
	if r.fd < 0 {
		return nil
	}
	for r.Pending() > 0 {
		if _, ok := r.Reap(); !ok {
			r.Submit(r.Pending())
		}
	}
	var err error
	for _, mapping := range r.mappings {
		err = errors.Join(err, os.NewSyscallError("io_uring munmap", unix.Munmap(mapping)))
	}
	err = errors.Join(err, os.NewSyscallError("io_uring close", unix.Close(r.fd)))
	*r = Ring{fd: -1}
	return err
}
