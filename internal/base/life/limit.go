package life

import (
	"math"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// Limit is a size in bytes from which a checkpoint should start. No size reaches a nil Limit.
type Limit struct {
	bytes atomic.Int64
	wake  sched.Signal
}

// NewLimit returns a limit that signals wake, and that no size reaches before Set.
func NewLimit(wake sched.Signal) *Limit {
	l := &Limit{wake: wake}
	l.Set(math.MaxInt64)
	return l
}

// Set changes the limit.
func (l *Limit) Set(bytes int64) { l.bytes.Store(bytes) }

// Reached reports whether size is at or past the limit.
func (l *Limit) Reached(size int64) bool { return l != nil && size >= l.bytes.Load() }

// Observe signals if size has reached the limit.
func (l *Limit) Observe(size int64) {
	if l.Reached(size) {
		l.wake.Notify()
	}
}
