package world

import (
	"context"
	"errors"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// makeDurable calls Checkpoint or Sync.
func (c *client) makeDurable() {
	name, run := "Checkpoint", c.tree.Checkpoint
	if c.g.OneIn(2) {
		name, run = "Sync", c.tree.Sync
	}
	call := c.begin(name, history.Sync)
	c.end(call, run())
}

// compact at times has another goroutine cancel the call.
func (c *client) compact() {
	if !c.g.OneIn(4) {
		c.compactUntil(context.Background())
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	c.beside(func(other *client) {
		other.readTree()
		cancel()
		sched.Wake(ctx.Done())
	}, func() { c.compactUntil(ctx) })
}

func (c *client) compactUntil(ctx context.Context) {
	call := c.begin("Compact", history.Compact)
	err := c.tree.Compact(ctx)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = nil
	}
	c.end(call, err)
}

func (c *client) check() {
	call := c.begin("Check", history.Other)
	c.end(call, c.tree.Check(context.Background()))
}

func (c *client) stats() {
	call := c.begin("Stats", history.Other)
	c.tree.Stats()
	c.end(call, nil)
}

// closeEarly closes the store while others use it, at times from two goroutines at once.
func (c *client) closeEarly() {
	if c.g.OneIn(2) {
		c.beside((*client).close, c.close)
	} else {
		c.close()
	}
}

// close closes the store. That may have been done, or tried, before.
func (c *client) close() {
	if c.tree == nil {
		return
	}
	c.faults.closing.Store(true)
	call := c.begin("Close", history.Close)
	err := c.tree.Close()
	if errors.Is(err, bftree.ErrClosed) {
		call.Outcome, err = history.Discarded, nil
	} else if alive := c.Alive(c.beforeOpen, c.afterOpen); err == nil && alive > 0 {
		c.find(report.Waste, "%d goroutines of the store outlive its Close", alive)
	}
	c.end(call, err)
}
