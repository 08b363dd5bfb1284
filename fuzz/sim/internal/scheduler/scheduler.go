// Package scheduler runs goroutines one at a time, in an order that follows from a seed. It
// implements sched.Scheduler.
//
// Each goroutine is a coroutine, called a task. At each switch point the task of highest priority
// that can run goes on. Priorities change at a few random points: see policy.go.
//
// The race detector must not take a switch for synchronization, or it would never report anything.
// So switches are hidden from it, and this package is compiled without it. The runtime still tells
// the detector of each use of a map and each append or copy, so the state that tasks share here
// lies in plain fields and arrays.
package scheduler

import (
	"fmt"
	"iter"
	"runtime/debug"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

const (
	maxTasks = 128
	// maxCallSteps bounds the steps of one call, and those of a background task between two waits.
	maxCallSteps = 5_000_000
	// maxSilence bounds the time in which no call starts or returns.
	maxSilence = 10 * time.Minute
)

// Scheduler is one run. Its methods are called by the task that is running.
type Scheduler struct {
	policy policy
	clock  clock
	engine random // for the engine's own draws
	trace  trace

	step    report.Step
	digest  digest
	tasks   [maxTasks]*task
	count   int // of tasks that have not ended
	started int
	current *task

	// The current task goes on without another look at the others until one of these is reached.
	reviewAtStep report.Step
	reviewAtTime time.Duration

	lastNote  time.Duration
	racesSeen int
	failure   *report.Finding
}

// A task is a goroutine.
type task struct {
	id      int
	name    string // empty for one of the engine's own
	resume  func() (struct{}, bool)
	suspend func(struct{}) bool

	priority  uint64
	heldUntil report.Step // the task runs before this step only if no other can
	parked    bool
	wait      sched.Wait
	parkedAt  place

	busy   int // steps in the present call
	recent uint64
	stalls Stalls
}

// New returns the scheduler of a run.
func New(request report.Request) *Scheduler {
	s := &Scheduler{engine: random(request.Seed ^ 0xe61e), racesSeen: raceErrors()}
	s.policy.draw(request.Seed)
	s.trace.request = request
	return s
}

// Run runs main and the tasks that it starts, until all have ended or the run cannot go on. In that
// case it returns why, and the remaining goroutines stay blocked for good.
func (s *Scheduler) Run(main func()) *report.Finding {
	sched.Install(s)
	s.Go(main)
	for s.count > 0 && s.failure == nil {
		s.current = s.pick()
		if s.current == nil {
			s.passTime()
			continue
		}
		raceDisable()
		_, alive := s.current.resume()
		raceEnable()
		if !alive {
			s.remove(s.current)
		}
		if raceErrors() > s.racesSeen {
			s.fail(report.Race, "the race detector has printed a report")
		}
	}
	raceAcquire()
	return s.failure
}

// Go implements sched.Scheduler.
func (s *Scheduler) Go(run func()) {
	t := &task{id: s.started, priority: s.policy.random.next()}
	t.resume, _ = iter.Pull(func(suspend func(struct{}) bool) {
		t.suspend = suspend
		defer func() {
			if cause := recover(); cause != nil {
				s.fail(report.Panic, fmt.Sprintf("%v\n%s", cause, debug.Stack()))
			}
			raceRelease()
		}()
		run()
	})
	s.tasks[s.count] = t
	s.count++
	s.started++
	s.reviewAtStep = 0
}

func (s *Scheduler) remove(t *task) {
	for i := range s.count {
		if s.tasks[i] == t {
			s.count--
			s.tasks[i], s.tasks[s.count] = s.tasks[s.count], nil
			return
		}
	}
}

func (s *Scheduler) fail(check report.Check, text string) {
	if s.failure == nil {
		s.failure = &report.Finding{Check: check, Step: s.step, Text: text}
	}
}

// Point implements sched.Scheduler.
func (s *Scheduler) Point(step sched.Step) {
	t := s.current
	s.take(step)
	changes := s.policy.drawChange(t)
	if changes || step == sched.YieldStep {
		s.changePriorities()
	}
	if t.busy > maxCallSteps {
		s.fail(report.Progress, fmt.Sprintf("%v has taken %d steps without an end", t, maxCallSteps))
		raceRelease()
		s.switchAway()
	}
	if s.step < s.reviewAtStep && s.clock.steady < s.reviewAtTime {
		return
	}
	if next := s.pick(); next != t {
		s.switchAway()
	}
}

// take counts a step of the current task.
func (s *Scheduler) take(step sched.Step) {
	t := s.current
	kind := hashOf(step)
	s.step++
	s.clock.steady += s.policy.tick
	s.digest.add(kind + uint64(t.id))
	t.recent = t.recent<<8 | kind&0xff
	t.busy++
	if s.trace.covers(s.step) {
		s.trace.addStep(s.step, t, step)
	}
}

func (s *Scheduler) switchAway() {
	t := s.current
	raceDisable()
	t.suspend(struct{}{})
	raceEnable()
}

// Park implements sched.Scheduler.
func (s *Scheduler) Park(wait sched.Wait) {
	t := s.current
	s.take(wait.Step)
	t.parked, t.wait = true, wait
	if t.name == "" {
		t.busy = 0
	}
	if s.trace.request.TraceTo != 0 {
		t.parkedAt = here()
	}
	s.switchAway()
}

// Wake implements sched.Scheduler.
func (s *Scheduler) Wake(object sched.Object) {
	for _, t := range s.tasks[:s.count] {
		if t.parked && (t.wait.Objects[0] == object || t.wait.Objects[1] == object) {
			t.parked = false
			s.reviewAtStep = 0
		}
	}
}

// Uint64 implements sched.Scheduler.
func (s *Scheduler) Uint64() uint64 { return s.engine.next() }

// Name names the current task, and marks it as one that makes calls.
func (s *Scheduler) Name(name string) { s.current.name = name }

// A Mark divides the tasks that had been started at some moment from later ones.
type Mark int

// Mark returns the mark of this moment.
func (s *Scheduler) Mark() Mark { return Mark(s.started) }

// Alive counts the tasks that were started between two marks, and have not ended.
func (s *Scheduler) Alive(from, to Mark) (count int) {
	for _, t := range s.tasks[:s.count] {
		if from <= Mark(t.id) && Mark(t.id) < to {
			count++
		}
	}
	return count
}

// Note is a switch point at the start or the end of a call. The description is asked for only if
// somebody will read it.
func (s *Scheduler) Note(description fmt.Stringer) Stamp {
	s.Point(sched.Step{Verb: "is between calls"})
	s.current.busy, s.lastNote = 0, s.clock.steady
	stamp := s.Stamp()
	if s.trace.covers(s.step) || s.trace.request.ListCalls {
		s.trace.addNote(s.step, s.current, description.String())
	}
	return stamp
}

// Answer adds what the store has answered to the digest.
func (s *Scheduler) Answer(hash uint64) { s.digest.add(hash) }

// Finish fills in the parts of a result that the scheduler knows.
func (s *Scheduler) Finish(result *report.Result) {
	result.Steps, result.Digest, result.Trace = s.step, uint64(s.digest), s.trace.lines
	if s.failure != nil && s.trace.request.TraceTo != 0 {
		result.Trace = append(result.Trace, describeParked(s.tasks[:s.count])...)
	}
}
