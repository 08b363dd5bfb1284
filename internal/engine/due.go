package engine

import (
	"math"
	"sync/atomic"
)

// Due tells the store when a checkpoint is due.
type Due struct {
	// C receives when a limit is passed.
	C chan struct{}
	// LogLimit and FrozenLimit are the bytes of log and of frozen slots from which
	// a checkpoint is due.
	LogLimit, FrozenLimit atomic.Int64
}

func (d *Due) init() {
	d.C = make(chan struct{}, 1)
	d.LogLimit.Store(math.MaxInt64)
	d.FrozenLimit.Store(math.MaxInt64)
}

// Due returns the triggers of checkpoints.
func (e *Engine) Due() *Due { return &e.due }

// Frozen returns the bytes that the next checkpoint will free.
func (e *Engine) Frozen() int64 { return e.leaves.Space.Frozen() + e.values.Space.Frozen() }

func (e *Engine) noteFrozen() {
	if e.Frozen() >= e.due.FrozenLimit.Load() {
		signal(e.due.C)
	}
}

func (e *Engine) noteLogged() {
	if e.journal.Log.Size() >= e.due.LogLimit.Load() {
		signal(e.due.C)
	}
}
