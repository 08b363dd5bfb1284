package scheduler

import (
	"math"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// epoch is where both clocks start.
var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// The clock advances with each step. When every task is parked, it skips to the next timer.
type clock struct {
	steady  time.Duration // since epoch
	offset  time.Duration // by which the wall clock is ahead of the steady one
	highest time.Duration // the most that the wall clock has shown before a jump
}

// A Stamp is a moment of a run.
type Stamp struct {
	Step report.Step
	Wall time.Time
	// Highest is the latest time that the wall clock has shown so far.
	Highest time.Time
}

// Stamp returns the present moment.
func (s *Scheduler) Stamp() Stamp {
	c := &s.clock
	return Stamp{Step: s.step, Wall: s.Now(), Highest: epoch.Add(max(c.highest, c.steady+c.offset))}
}

// Now implements sched.Scheduler.
func (s *Scheduler) Now() time.Time { return epoch.Add(s.clock.steady + s.clock.offset) }

// Steady implements sched.Scheduler.
func (s *Scheduler) Steady() time.Time { return epoch.Add(s.clock.steady) }

// SetWall makes the wall clock jump.
func (s *Scheduler) SetWall(to time.Time) {
	c := &s.clock
	c.highest = max(c.highest, c.steady+c.offset)
	c.offset = to.Sub(epoch) - c.steady
}

var sleepStep = sched.Step{Verb: "sleeps"}

// Sleep parks the current task for a while.
func (s *Scheduler) Sleep(delay time.Duration) {
	s.Park(sched.Wait{Step: sleepStep, Until: s.Steady().Add(delay)})
}

// passTime skips to the next timer, once pick has found every task parked.
func (s *Scheduler) passTime() {
	if s.reviewAtTime == math.MaxInt64 || s.reviewAtTime-s.lastNote > maxSilence {
		s.fail(report.Progress, "every goroutine waits, and no timer will end that")
		return
	}
	s.clock.steady = s.reviewAtTime
	for _, t := range s.tasks[:s.count] {
		if t.wait.Step != sleepStep {
			t.stalls.add(s.step)
		}
	}
}

// Stalls is the steps at which a task was waiting while no other could run: the first few and the
// last, followed by zeros. Disks take no time here, so such a task was waiting for a sleeper or a timer.
type Stalls [8]report.Step

func (s *Stalls) add(step report.Step) {
	i := 0
	for i < len(s)-1 && s[i] != 0 {
		i++
	}
	s[i] = step
}

// TakeStalls returns the stalls of the current task since its previous call.
func (s *Scheduler) TakeStalls() Stalls {
	stalls := s.current.stalls
	s.current.stalls = Stalls{}
	return stalls
}
