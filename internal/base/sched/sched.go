// Package sched is the engine's only source of goroutines, waits, time and randomness.
//
// In an ordinary build each function is the standard library's. A checked build, with the tag
// bftree_yield, also has a switch point at every lock and atomic operation. There a goroutine gives
// up the processor at random or, once the simulator has installed a Scheduler, when that says so.
// A run of the engine is then a function of the Scheduler's seed.
package sched

import (
	"math/rand/v2"
	"runtime"
	"time"
)

// A Scheduler runs the engine's goroutines one at a time.
type Scheduler interface {
	// Go starts a goroutine.
	Go(run func())
	// Point may run other goroutines before it returns.
	Point(Step)
	// Park runs other goroutines until one of them wakes an object of the wait, or its time is up.
	Park(Wait)
	// Wake lets all goroutines go on that are parked on an object.
	Wake(Object)
	// Now is the wall clock, which may jump.
	Now() time.Time
	// Steady is a clock that only runs forward.
	Steady() time.Time
	// Uint64 draws a random number.
	Uint64() uint64
}

// A Step says what a goroutine does at a switch point, as in "locks" and "Checkpoint".
type Step struct{ Verb, Noun string }

// YieldStep is the step of a goroutine that wants others to run first.
var YieldStep = Step{Verb: "yields"}

// An Object is the pointer or the channel that a goroutine waits for.
type Object any

// A Wait is why a goroutine is parked.
type Wait struct {
	Step    Step
	Objects [2]Object // nil for none
	Until   time.Time // on the steady clock; zero for never
}

var scheduler Scheduler

// Install puts a checked build under a Scheduler. No store may be open.
func Install(s Scheduler) { scheduler = s }

// Simulated reports whether a Scheduler is installed. In an ordinary build it is the constant false.
func Simulated() bool { return Checked && scheduler != nil }

// Park is Scheduler.Park on one object. The caller has seen that the run is Simulated.
func Park(step Step, on Object) { scheduler.Park(Wait{Step: step, Objects: [2]Object{on}}) }

// Wake is Scheduler.Wake, if the run is Simulated.
func Wake(object Object) {
	if Simulated() {
		scheduler.Wake(object)
	}
}

// Point is a switch point.
func Point(step Step) {
	if Simulated() {
		scheduler.Point(step)
	} else if Checked {
		yieldAtRandom()
	}
}

// yieldAtRandom often yields, and now and then for long. It does not sleep: under a fake clock, no
// sleep ends while another goroutine waits for a mutex.
func yieldAtRandom() {
	switch draw := rand.Uint32N(4096); {
	case draw == 0:
		for range 200 {
			runtime.Gosched()
		}
	case draw < 128:
		runtime.Gosched()
	}
}

// Yield is runtime.Gosched.
func Yield() {
	if Simulated() {
		scheduler.Point(YieldStep)
	} else {
		runtime.Gosched()
	}
}
