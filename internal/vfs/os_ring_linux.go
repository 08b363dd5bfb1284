package vfs

import (
	"errors"
	"io"
	"io/fs"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobftree/go-bftree/iouring"
)

// ringPages is a PageFile that sends its I/O through io_uring.
type ringPages struct {
	*plainPages
	fd     int
	rings  *ringPool
	groups submissionGroups

	direct bool
	// plainCopies moves bytes from and to the page cache with plain calls. A
	// ring is no faster at reading them, and hands writes to a kernel worker.
	plainCopies bool
	// canPeek says that the file system can read from the page cache alone.
	canPeek bool
}

func withRings(plain *plainPages, opts PageOptions) (PageFile, error) {
	procs := runtime.GOMAXPROCS(0)
	rings, err := newRingPool(procs, opts.IO == IOUringPoll)
	if err != nil {
		return nil, err
	}
	p := &ringPages{
		plainPages:  plain,
		fd:          int(plain.file.Fd()),
		rings:       rings,
		groups:      submissionGroups{procs: procs},
		direct:      opts.Direct,
		plainCopies: opts.IO == IOAuto && !opts.Direct,
	}
	p.route = "io_uring, " + opts.caching()
	switch {
	case opts.IO == IOUringPoll:
		p.route += ", polled"
	case p.plainCopies:
		_, err := p.peek(make([]byte, 1), 0)
		p.canPeek = err == nil || errors.Is(err, unix.EAGAIN)
		if !p.canPeek {
			p.route += " (batches only: the file system lacks RWF_NOWAIT)"
		}
	}
	return p, nil
}

// peek reads as much as the page cache holds, without waiting for the device. Since it does not
// wait, it need not tell the scheduler, which would take a quarter of its time.
func (p *ringPages) peek(buffer []byte, offset int64) (int, error) {
	vector := unix.Iovec{Base: unsafe.SliceData(buffer)}
	vector.SetLen(len(buffer))
	// The kernel takes the offset in two words, and ignores the second if a word has 64 bits.
	n, _, errno := unix.RawSyscall6(unix.SYS_PREADV2, uintptr(p.fd), uintptr(unsafe.Pointer(&vector)), 1,
		uintptr(offset), uintptr(offset>>32), unix.RWF_NOWAIT)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func (p *ringPages) ReadAt(buffer []byte, offset int64) (int, error) {
	if p.plainCopies {
		if !p.canPeek || offset < 0 {
			return p.plainPages.ReadAt(buffer, offset)
		}
		if n, err := p.peek(buffer, offset); err == nil && n == len(buffer) {
			return n, nil
		}
	}
	switch err := p.transferOne(iouring.Read, buffer, offset); {
	case err == nil:
		return len(buffer), nil
	case errors.Is(err, io.EOF): // a Request does not say how far it got
		return p.plainPages.ReadAt(buffer, offset)
	default:
		return 0, err
	}
}

func (p *ringPages) WriteAt(buffer []byte, offset int64) (int, error) {
	if p.plainCopies {
		return p.plainPages.WriteAt(buffer, offset)
	}
	if err := p.transferOne(iouring.Write, buffer, offset); err != nil {
		return 0, err
	}
	return len(buffer), nil
}

// ReadBatch does not peek: the ring copies cached pages during submission.
func (p *ringPages) ReadBatch(requests []Request) {
	if len(requests) == 1 {
		transferEach(requests, p.ReadAt)
		return
	}
	p.transfer(iouring.Read, requests)
}

func (p *ringPages) WriteBatch(requests []Request) {
	if p.plainCopies {
		p.plainPages.WriteBatch(requests)
		return
	}
	if p.direct && len(requests) > 1 {
		p.extend(requests)
	}
	p.transfer(iouring.Write, requests)
}

// extend grows the file to the size that the requests will give it. File systems
// run direct writes past the end one at a time, and those within it together.
// A failure is left for the writes to find.
func (p *ringPages) extend(requests []Request) {
	var end, total int64
	for i := range requests {
		length := int64(len(requests[i].Buffer))
		if length > 0 {
			end, total = max(end, requests[i].Offset+length), total+length
		}
	}
	// Unlike ftruncate, fallocate cannot cut off what another goroutine has
	// written in the meantime.
	if size, err := unix.Seek(p.fd, 0, io.SeekEnd); err == nil && size < end {
		start := max(size, end-total) // a far write leaves its hole
		_ = unix.Fallocate(p.fd, 0, start, end-start)
	}
}

func (p *ringPages) transferOne(opcode iouring.Opcode, buffer []byte, offset int64) error {
	c := newCall(opcode)
	defer c.release()
	c.single[0] = Request{Buffer: buffer, Offset: offset}
	p.perform(c, c.single[:])
	return c.single[0].Err
}

func (p *ringPages) transfer(opcode iouring.Opcode, requests []Request) {
	if len(requests) == 0 {
		return
	}
	c := newCall(opcode)
	defer c.release()
	p.perform(c, requests)
}

// perform returns when every request has its result, whether this goroutine
// drove the ring or another did.
func (p *ringPages) perform(c *call, requests []Request) {
	if p.groups.enter(c, requests) {
		p.drive(c)
	}
	p.groups.leave()
}

// drive runs the jobs of a submission group's leader on a borrowed ring.
func (p *ringPages) drive(leader *call) {
	jobs := leader.jobs
	ring := p.rings.borrow()
	if ring == nil {
		for _, j := range jobs {
			setErrors(j.requests, p.pathError(j, fs.ErrClosed))
			j.finish(leader)
		}
		return
	}
	defer p.rings.giveBack(ring)
	for next := 0; next < len(jobs) || ring.Pending() > 0; {
		for next < len(jobs) && ring.Queue(jobs[next].operation(p.fd, next)) {
			next++
		}
		switch {
		case leader.followers > 0: // wake each follower as soon as it is served
			ring.Submit(1)
		case next < len(jobs): // refill while the device still has work
			ring.Submit(ringDepth / 2)
		default:
			ring.Submit(ring.Pending())
		}
		for completion, ok := ring.Reap(); ok; completion, ok = ring.Reap() {
			j := jobs[completion.Tag]
			p.settle(j, completion)
			j.finish(leader)
		}
	}
}

// settle sets the errors of a job's requests. If the ring left a transfer incomplete,
// settle repeats it with plain system calls, which either finish it or report the cause.
func (p *ringPages) settle(j job, completion iouring.Completion) {
	switch {
	case completion.Errno == 0 && completion.Bytes == len(j.buffer):
		setErrors(j.requests, nil)
	case len(j.requests) == 1 && !worthRepeating(completion.Errno):
		setErrors(j.requests, p.pathError(j, completion.Errno))
	case j.owner.opcode == iouring.Read:
		transferEach(j.requests, p.plainPages.ReadAt)
	default:
		transferEach(j.requests, p.plainPages.WriteAt)
	}
}

// worthRepeating says whether an incomplete transfer may be the ring's fault.
func worthRepeating(errno unix.Errno) bool {
	cutShort := errno == 0 || errno == unix.EINTR || errno == unix.EAGAIN
	submitterMayHaveExited := errno == unix.ECANCELED || errno == unix.EFAULT
	return cutShort || submitterMayHaveExited
}

func (p *ringPages) pathError(j job, cause error) error {
	op := "write"
	if j.owner.opcode == iouring.Read {
		op = "read"
	}
	return &fs.PathError{Op: op, Path: p.file.Name(), Err: cause}
}

func (p *ringPages) Close() error {
	p.fd = -1 // the number may soon name another file
	return errors.Join(p.rings.close(), p.plainPages.Close())
}
