package vfs

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/iouring"
)

const (
	// maxGroupedBytes keeps long transfers out of groups, where the leader would
	// have to wait for them.
	maxGroupedBytes = 16 * PageSize
	// maxGroupJobs closes a group that is long enough to keep a device busy.
	maxGroupJobs = 64

	// When goroutines that never block fill the processors, every yield costs
	// one of their 10 ms time slices, and a reader does better to keep its
	// processor. Yields that average over slowYield stop groups for groupPause.
	slowYield  = 4 * time.Millisecond
	groupPause = 500 * time.Millisecond
)

// submissionGroups gathers the small calls of many goroutines into few submissions.
//
// A goroutine that waits in the kernel keeps its processor (the scheduler's P)
// until the runtime notices, which takes about as long as a read. Left alone,
// any number of readers would have little more than GOMAXPROCS reads in flight.
// So a call that would block the last processor becomes the leader of a submission
// group, and yields once. The calls that arrive meanwhile are its followers: they add
// their requests and park, which frees their processors at once. The leader then submits
// for all, and wakes each follower when that follower's requests are complete. Nobody
// waits for a timer, and while there are fewer calls than processors, each call goes
// straight to the kernel.
type submissionGroups struct {
	procs int
	calls atomic.Int32 // between enter and leave

	mu struct {
		lock.Mutex[lock.Innermost]
		open        *call // the leader that takes followers, or nil
		meanYield   time.Duration
		pausedUntil time.Time
	}
}

// call is one call of a method of ringPages.
type call struct {
	opcode iouring.Opcode
	single [1]Request // for ReadAt and WriteAt

	// The state of a leader. submissionGroups.mu guards it while the group is open.
	jobs      []job
	followers int

	// The state of a follower. The leader counts unfinished down, and wakes the follower at zero.
	unfinished int
	// waiting is locked by the follower, and unlocked by the leader to wake it. A channel
	// could not be pooled: one made in a testing/synctest bubble is fatal outside it.
	waiting sync.Mutex
}

// job is one operation on the ring, and the call that waits for it.
type job struct {
	span
	owner *call
}

var callPool = sync.Pool{New: func() any { return new(call) }}

func newCall(opcode iouring.Opcode) *call {
	c, _ := callPool.Get().(*call)
	c.opcode = opcode
	return c
}

func (c *call) release() {
	clear(c.jobs)
	c.single, c.jobs, c.followers, c.unfinished = [1]Request{}, c.jobs[:0], 0, 0
	callPool.Put(c)
}

// awaitLeader returns once the leader has unlocked c.waiting, which the caller has locked.
func (c *call) awaitLeader() {
	c.waiting.Lock()
	defer c.waiting.Unlock()
}

// enter starts a call of one or more requests. If c becomes a leader, enter returns true,
// and the caller must run c.jobs. Otherwise enter waits until a leader has run the requests.
func (g *submissionGroups) enter(c *call, requests []Request) (leads bool) {
	calls := int(g.calls.Add(1))
	if calls < g.procs || !fitsGroup(requests) {
		c.take(c, requests)
		return true
	}
	g.mu.Lock()
	if leader := g.mu.open; leader != nil {
		leader.take(c, requests)
		leader.followers++
		// With a group for each processor, one is served while another forms.
		if (leader.followers+1)*g.procs >= calls || len(leader.jobs) >= maxGroupJobs {
			g.mu.open = nil
		}
		c.waiting.Lock()
		g.mu.Unlock()
		c.awaitLeader()
		return false
	}
	defer g.mu.Unlock()
	c.take(c, requests)
	if now := time.Now(); now.After(g.mu.pausedUntil) {
		g.gatherLocked(c, now)
	}
	return true
}

// gatherLocked opens the leader's group to followers for the length of one yield. The caller
// holds g.mu, which is released during the yield.
func (g *submissionGroups) gatherLocked(leader *call, start time.Time) {
	g.mu.open = leader
	g.mu.Unlock()
	runtime.Gosched()
	took := time.Since(start)
	g.mu.Lock()
	if g.mu.open == leader {
		g.mu.open = nil
	}
	g.recordYieldLocked(start, took)
}

func (g *submissionGroups) recordYieldLocked(start time.Time, took time.Duration) {
	// The cap keeps one long stall of the machine from passing for a trend.
	g.mu.meanYield += (min(took, 3*slowYield) - g.mu.meanYield) / 16
	if took > slowYield && g.mu.meanYield > slowYield {
		g.mu.pausedUntil = start.Add(groupPause)
	}
}

func (g *submissionGroups) leave() { g.calls.Add(-1) }

func fitsGroup(requests []Request) bool {
	room := maxGroupedBytes
	for i := range requests {
		room -= len(requests[i].Buffer)
		if room < 0 {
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

// finish counts the job as done, and wakes its owner if that is a follower with no job left.
// The job's requests must not be touched afterwards, because the owner may have returned.
func (j job) finish(leader *call) {
	j.owner.unfinished--
	if j.owner.unfinished == 0 && j.owner != leader {
		j.owner.waiting.Unlock()
	}
}
