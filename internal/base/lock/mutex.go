//go:build bftree_yield

package lock

import (
	"sync"
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/base/sched"
)

// A simulated goroutine must not block where its scheduler cannot see it. So it tries the real lock,
// and parks until that is released. The race detector thus sees the same locks as in any other run.

// Mutex is a sync.Mutex of rank R.
type Mutex[R Rank] struct{ real sync.Mutex }

// Lock takes the mutex.
func (m *Mutex[R]) Lock() { take[R](m, m.real.Lock, m.real.TryLock) }

// TryLock takes the mutex if it is free.
func (m *Mutex[R]) TryLock() bool {
	sched.Point(sched.Step{Verb: "tries", Noun: nameOf[R]()})
	if !m.real.TryLock() {
		return false
	}
	Took[R]()
	return true
}

// Unlock releases the mutex.
func (m *Mutex[R]) Unlock() { release[R](m, m.real.Unlock) }

// RWMutex is a sync.RWMutex of rank R.
type RWMutex[R Rank] struct{ real sync.RWMutex }

// Lock takes the mutex exclusively.
func (m *RWMutex[R]) Lock() { take[R](m, m.real.Lock, m.real.TryLock) }

// Unlock undoes Lock.
func (m *RWMutex[R]) Unlock() { release[R](m, m.real.Unlock) }

// RLock takes the mutex shared.
func (m *RWMutex[R]) RLock() { take[R](m, m.real.RLock, m.real.TryRLock) }

// RUnlock undoes RLock.
func (m *RWMutex[R]) RUnlock() { release[R](m, m.real.RUnlock) }

func take[R Rank](mutex sched.Object, lock func(), tryLock func() bool) {
	WillWait[R]()
	if sched.Simulated() {
		for !tryLock() {
			sched.Park(sched.Step{Verb: "awaits", Noun: nameOf[R]()}, mutex)
		}
	} else {
		lock()
	}
	Took[R]()
}

func release[R Rank](mutex sched.Object, unlock func()) {
	unlock()
	sched.Wake(mutex)
	Released[R]()
}

// Cond is a sync.Cond.
type Cond struct {
	sync.Cond
	wakeups atomic.Uint64
}

// Wait releases c.L until the next Signal or Broadcast.
func (c *Cond) Wait() {
	if !sched.Simulated() {
		c.Cond.Wait()
		return
	}
	seen := c.wakeups.Load()
	c.L.Unlock()
	for c.wakeups.Load() == seen {
		sched.Park(sched.Step{Verb: "awaits", Noun: "a condition"}, c)
	}
	c.L.Lock()
}

// Broadcast wakes all waiters.
func (c *Cond) Broadcast() {
	c.wakeups.Add(1)
	c.Cond.Broadcast()
	sched.Wake(c)
}

// Signal is Broadcast for a condition that has one waiter at most.
func (c *Cond) Signal() { c.Broadcast() }
