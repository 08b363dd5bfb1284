package scheduler

import (
	"math"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
)

// The policy follows Burckhardt and others, "A Randomized Scheduler with Probabilistic Guarantees of
// Finding Bugs", 2010: tasks have random priorities, and at a few change points the running task
// falls behind all others. Most races need just one task to pause at one place while others work.
//
// A run is far longer than that paper's, so there are two changes. The task is held back for a random
// number of steps, and not for good. And a step is the likelier to be a change point the less often
// the run has seen its like, since the common paths would otherwise take nearly all of them.
type policy struct {
	random random
	tick   time.Duration // the time that a step takes
	// A step is a change point with the chance 1/period + boldness/n, if its like has been seen n times.
	period   uint64
	boldness float64
	holdBits int // a hold lasts less than 2^holdBits steps
	seen     [1 << seenBits]uint32
}

const seenBits = 14

func (p *policy) draw(seed report.Seed) {
	p.random = random(seed)
	p.tick = 50 * time.Nanosecond << p.random.below(8)
	p.period = 8 << p.random.below(10)
	p.boldness = [...]float64{0, 0.1, 0.3, 0.3, 1}[p.random.below(5)]
	p.holdBits = 8 + int(p.random.below(9))
}

// drawChange draws whether the step that t has just taken is a change point. Two steps are alike if
// they end the same series of eight kinds of step. That tells places in the code apart without their
// addresses, which would differ between builds.
func (p *policy) drawChange(t *task) bool {
	seen := &p.seen[t.recent*golden>>(64-seenBits)]
	*seen++
	chance := 1/float64(p.period) + p.boldness/float64(*seen)
	return float64(p.random.next()>>11) < chance*(1<<53)
}

// changePriorities holds the current task back, and draws the order of the others anew.
func (s *Scheduler) changePriorities() {
	p := &s.policy
	for _, t := range s.tasks[:s.count] {
		t.priority = p.random.next()
	}
	longest := uint64(2) << p.random.below(uint64(p.holdBits))
	s.current.heldUntil = s.step + 1 + report.Step(p.random.below(longest))
	s.reviewAtStep = 0
}

// pick returns the task that is to run, or nil if all are parked. It also works out when that may change.
func (s *Scheduler) pick() *task {
	var best, firstHeld *task
	s.reviewAtStep, s.reviewAtTime = math.MaxInt64, math.MaxInt64
	for _, t := range s.tasks[:s.count] {
		if t.parked && !t.wait.Until.IsZero() {
			if until := t.wait.Until.Sub(epoch); until <= s.clock.steady {
				t.parked = false
			} else {
				s.reviewAtTime = min(s.reviewAtTime, until)
			}
		}
		switch {
		case t.parked:
		case t.heldUntil > s.step:
			s.reviewAtStep = min(s.reviewAtStep, t.heldUntil)
			if firstHeld == nil || t.heldUntil < firstHeld.heldUntil {
				firstHeld = t
			}
		case best == nil || t.priority > best.priority:
			best = t
		}
	}
	if best == nil && firstHeld != nil {
		best, firstHeld.heldUntil = firstHeld, 0
	}
	return best
}

const golden = 0x9e3779b97f4a7c15

// random is the generator SplitMix64.
type random uint64

func (r *random) next() uint64 {
	*r += golden
	x := uint64(*r)
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (r *random) below(limit uint64) uint64 { return r.next() % limit }
