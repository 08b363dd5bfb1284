//go:build !bftree_yield

package lock

import "sync"

// Mutex is a sync.Mutex of rank R.
type Mutex[R Rank] = sync.Mutex

// RWMutex is a sync.RWMutex of rank R.
type RWMutex[R Rank] = sync.RWMutex

// Cond is a sync.Cond.
type Cond = sync.Cond

// WillWait checks the order before a wait for a lock that is no Mutex, such as a latch.
func WillWait[R Rank]() {}

// Took records that the goroutine holds such a lock.
func Took[R Rank]() {}

// Released undoes Took.
func Released[R Rank]() {}
