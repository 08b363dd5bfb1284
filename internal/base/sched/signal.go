package sched

import "time"

// A Signal wakes a goroutine. Notifications that nobody has received yet count as one.
type Signal chan struct{}

// NewSignal returns a signal that has not been notified.
func NewSignal() Signal { return make(Signal, 1) }

// Notify ends one wait, now or later. It never blocks, and does nothing on a nil Signal.
func (s Signal) Notify() {
	select {
	case s <- struct{}{}:
		s.wakeWaiters()
	default:
	}
}

// Close ends every wait, now and later.
func (s Signal) Close() {
	close(s)
	s.wakeWaiters()
}

func (s Signal) wakeWaiters() {
	if Simulated() {
		scheduler.Wake((<-chan struct{})(s))
		scheduler.Point(Step{"sends", "a signal"})
	}
}

// Wait returns once the signal has been notified or closed.
func (s Signal) Wait() { Await(nil, s, Timer{}) }

// Clear drops a notification that nobody has received.
func (s Signal) Clear() { receive(s) }

// Pending reports whether a notification waits to be received.
func (s Signal) Pending() bool { return len(s) > 0 }

// receive reports whether it could receive from c without waiting.
func receive(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// A Timer is a moment on the steady clock. The zero Timer never fires.
type Timer struct{ at time.Time }

// After returns a timer that fires after delay.
func After(delay time.Duration) Timer { return Timer{steady().Add(delay)} }

// Set reports whether t will ever fire.
func (t Timer) Set() bool { return !t.at.IsZero() }

// A Wakeup is why Await has returned.
type Wakeup uint8

// The wakeups.
const (
	Stopped Wakeup = iota
	Notified
	TimedOut
)

// Await waits until stop is closed, signal is notified or timer fires. Each may be its zero value.
func Await(stop <-chan struct{}, signal Signal, timer Timer) Wakeup {
	if Simulated() {
		return awaitSimulated(stop, signal, timer)
	}
	var fired <-chan time.Time
	if timer.Set() {
		fired = time.After(time.Until(timer.at))
	}
	select {
	case <-stop:
		return Stopped
	case <-signal:
		return Notified
	case <-fired:
		return TimedOut
	}
}

func awaitSimulated(stop, signal <-chan struct{}, timer Timer) Wakeup {
	wait := Wait{Step: Step{"awaits", "a signal"}, Objects: [2]Object{stop, signal}, Until: timer.at}
	scheduler.Point(Step{"looks for", "a signal"})
	for {
		switch {
		case receive(stop):
			return Stopped
		case receive(signal):
			return Notified
		case timer.Set() && !steady().Before(timer.at):
			return TimedOut
		}
		scheduler.Park(wait)
	}
}
