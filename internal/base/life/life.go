// Package life tracks whether a store is open, whether it takes writes, and when a checkpoint is due.
//
// Two rules hold. Once Gate.Close returns, no call is between Enter and Leave. And
// the first failure is final, because after a failed write or sync nobody knows
// what the files hold.
package life

import (
	"fmt"
	"log/slog"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// Gate counts the calls in progress, so that Close can wait for them.
type Gate struct {
	closed atomic.Bool
	idle   sched.Signal
	_      [64]byte // Every call reads closed, so active has its own cache line.
	active atomic.Int64
	_      [56]byte
}

// NewGate returns an open gate.
func NewGate() *Gate { return &Gate{idle: sched.NewSignal()} }

// Enter keeps Close from returning until Leave. It gives ErrClosed once Close has
// begun, even to a caller that has entered already.
func (g *Gate) Enter() error {
	g.active.Add(1)
	if g.closed.Load() {
		g.Leave()
		return fault.ErrClosed
	}
	return nil
}

// Leave undoes Enter.
func (g *Gate) Leave() {
	if g.active.Add(-1) == 0 && g.closed.Load() {
		g.idle.Notify()
	}
}

// Closed reports whether Close has begun.
func (g *Gate) Closed() bool { return g.closed.Load() }

// Close refuses new calls and waits for those in progress. A second Close gives
// ErrClosed.
func (g *Gate) Close() error {
	if g.closed.Swap(true) {
		return fault.ErrClosed
	}
	for g.active.Load() != 0 {
		g.idle.Wait()
	}
	return nil
}

// Guard is the gate of a store, and the reasons why the store may refuse writes.
type Guard struct {
	Logger     *slog.Logger
	failure    atomic.Pointer[error]
	suspension atomic.Pointer[error]
	Gate
}

// NewGuard returns the guard of a store that is open and takes writes.
func NewGuard(logger *slog.Logger) *Guard {
	return &Guard{Logger: logger, Gate: Gate{idle: sched.NewSignal()}}
}

// Fail stops all writing for good, and returns the first failure. It is only for a
// failed write or sync.
func (g *Guard) Fail(err error) error {
	failure := fmt.Errorf("%w (writes are refused until the store is reopened)", err)
	if g.failure.CompareAndSwap(nil, &failure) {
		g.Logger.Error("store failed", "error", err)
	}
	return g.Err()
}

// Write calls write between Enter and Leave, unless the store has failed. An error of write stops
// the store.
func (g *Guard) Write(write func() error) error {
	if err := g.Enter(); err != nil {
		return err
	}
	defer g.Leave()
	if err := g.Err(); err != nil {
		return err
	}
	if err := write(); err != nil {
		return g.Fail(err)
	}
	return nil
}

// Err returns the first failure, or nil.
func (g *Guard) Err() error {
	if failure := g.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// Suspend refuses users' new writes with err until Resume. Commits in progress,
// eviction and checkpoints go on.
func (g *Guard) Suspend(err error) { g.suspension.Store(&err) }

// Resume undoes Suspend.
func (g *Guard) Resume() { g.suspension.Store(nil) }

// Refusal returns the failure or the suspension that refuses a user's new write,
// or nil.
func (g *Guard) Refusal() error {
	if suspension := g.suspension.Load(); suspension != nil && g.Err() == nil {
		return *suspension
	}
	return g.Err()
}
