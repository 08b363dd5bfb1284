package vfs

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobftree/go-bftree/iouring"
)

const (
	// maxRiderBytes keeps long transfers out of convoys, where the leader would
	// have to wait for them.
	maxRiderBytes = 16 * PageSize
	// maxConvoyJobs closes a convoy that is long enough to keep a device busy.
	maxConvoyJobs = 64

	// When goroutines that never block fill the processors, every yield costs
	// one of their 10 ms time slices, and a reader does better to keep its
	// processor. Yields that average over slowYield stop convoys for convoyPause.
	slowYield   = 4 * time.Millisecond
	convoyPause = 500 * time.Millisecond
)

// convoys gathers the small calls of many goroutines into few submissions.
//
// A goroutine that waits in the kernel keeps its processor (the scheduler's P)
// until the runtime notices, which takes about as long as a read. Left alone,
// any number of readers would have little more than GOMAXPROCS reads in flight.
// So a call that would block the last processor opens a convoy and yields once.
// The calls that arrive meanwhile add their requests and park, which frees their
// processors at once. The leader then submits for all, and wakes each rider when
// its requests are complete. Nobody waits for a timer, and while there are fewer
// calls than processors, each goes straight to the kernel.
type convoys struct {
	procs int
	calls atomic.Int32 // between enter and leave

	mu struct {
		sync.Mutex
		open        *call // the leader that takes riders, or nil
		meanYield   time.Duration
		pausedUntil time.Time
	}
}

// call is one call of a method of ringPages.
type call struct {
	opcode iouring.Opcode
	single [1]Request // for ReadAt and WriteAt

	// A leader's, under convoys.mu while its convoy is open.
	jobs   []job
	riders int

	// A rider's. The leader counts down, and signals at zero.
	unfinished int
	done       chan struct{}
}

// job is one operation on the ring, and the call that waits for it.
type job struct {
	span
	owner *call
}

var callPool = sync.Pool{New: func() any { return &call{done: make(chan struct{}, 1)} }}

func newCall(opcode iouring.Opcode) *call {
	c, _ := callPool.Get().(*call)
	c.opcode = opcode
	return c
}

func (c *call) release() {
	clear(c.jobs)
	*c = call{jobs: c.jobs[:0], done: c.done}
	callPool.Put(c)
}

// enter returns true if c is a leader, which must now run c.jobs. It returns
// false once another call has run the requests, of which there is at least one.
func (v *convoys) enter(c *call, requests []Request) (leads bool) {
	calls := int(v.calls.Add(1))
	if calls < v.procs || !fitsConvoy(requests) {
		c.take(c, requests)
		return true
	}
	v.mu.Lock()
	if leader := v.mu.open; leader != nil {
		leader.take(c, requests)
		leader.riders++
		// With a convoy for each processor, one is served while another forms.
		if (leader.riders+1)*v.procs >= calls || len(leader.jobs) >= maxConvoyJobs {
			v.mu.open = nil
		}
		v.mu.Unlock()
		<-c.done
		return false
	}
	defer v.mu.Unlock()
	c.take(c, requests)
	if now := time.Now(); now.After(v.mu.pausedUntil) {
		v.gatherLocked(c, now)
	}
	return true
}

// gatherLocked lets riders join for the length of one yield, during which it
// releases the lock.
func (v *convoys) gatherLocked(leader *call, start time.Time) {
	v.mu.open = leader
	v.mu.Unlock()
	runtime.Gosched()
	took := time.Since(start)
	v.mu.Lock()
	if v.mu.open == leader {
		v.mu.open = nil
	}
	v.noteYieldLocked(start, took)
}

func (v *convoys) noteYieldLocked(start time.Time, took time.Duration) {
	// The cap keeps one long stall of the machine from passing for a trend.
	v.mu.meanYield += (min(took, 3*slowYield) - v.mu.meanYield) / 16
	if took > slowYield && v.mu.meanYield > slowYield {
		v.mu.pausedUntil = start.Add(convoyPause)
	}
}

func (v *convoys) leave() { v.calls.Add(-1) }

func fitsConvoy(requests []Request) bool {
	room := maxRiderBytes
	for i := range requests {
		if room -= len(requests[i].Buffer); room < 0 {
			return false
		}
	}
	return true
}

// take adds the requests of owner to the jobs of c.
func (c *call) take(owner *call, requests []Request) {
	for len(requests) > 0 {
		next := firstSpan(requests)
		c.jobs = append(c.jobs, job{span: next, owner: owner})
		owner.unfinished++
		requests = requests[len(next.requests):]
	}
}

func (j job) operation(fd, tag int) iouring.Operation {
	return iouring.Operation{Opcode: j.owner.opcode, File: fd, Buffer: j.buffer, Offset: j.offset(), Tag: tag}
}

// finish wakes a rider after its last job. The requests must not be touched
// afterwards, for their owner may have returned.
func (j job) finish(leader *call) {
	if j.owner.unfinished--; j.owner.unfinished == 0 && j.owner != leader {
		j.owner.done <- struct{}{}
	}
}
