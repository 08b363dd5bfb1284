package sched

import (
	"sync"
	"sync/atomic"
	"time"
)

// A Group starts goroutines and waits for their end. Its zero value is ready.
type Group struct {
	real      sync.WaitGroup
	simulated atomic.Int32 // goroutines that have not ended
}

// Go calls run in a new goroutine.
func (g *Group) Go(run func()) {
	if !Simulated() {
		g.real.Go(run)
		return
	}
	g.simulated.Add(1)
	scheduler.Go(func() {
		run()
		g.simulated.Add(-1)
		scheduler.Wake(g)
	})
}

// Wait returns once every goroutine of the group has ended.
func (g *Group) Wait() {
	for Simulated() && g.simulated.Load() > 0 {
		Park(Step{"awaits", "a goroutine's end"}, g)
	}
	g.real.Wait()
}

// AfterFunc calls run in a new goroutine after delay. The function stop prevents that, and reports
// whether it came in time. Call it once.
func AfterFunc(delay time.Duration, run func()) (stop func() bool) {
	if !Simulated() {
		return time.AfterFunc(delay, run).Stop
	}
	var decided atomic.Bool
	stopped, timer := NewSignal(), After(delay)
	new(Group).Go(func() {
		if Await(stopped, nil, timer) == TimedOut && decided.CompareAndSwap(false, true) {
			run()
		}
	})
	return func() bool {
		inTime := decided.CompareAndSwap(false, true)
		stopped.Close()
		return inTime
	}
}
