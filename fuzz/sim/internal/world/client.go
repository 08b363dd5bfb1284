package world

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/scheduler"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// A client is a goroutine that uses the store, with its record of that.
type client struct {
	*life
	name string
	g    *workload.Generator

	inProgress []*history.Call // the outermost first, since callbacks make calls too
	oldReaders []*oldReader
	sawClosed  bool

	calls      []*history.Call
	clockJumps []scheduler.Stamp
	findings   []report.Finding
	events     []string
}

func (c *client) newClient(name string) *client {
	g := c.g.Fork(c.g.Uint64())
	g.Immortal = true
	return &client{life: c.life, name: name, g: g}
}

// adopt takes over the record of a client that has ended.
func (c *client) adopt(other *client) {
	c.calls = append(c.calls, other.calls...)
	c.clockJumps = append(c.clockJumps, other.clockJumps...)
	c.findings = append(c.findings, other.findings...)
	c.events = append(c.events, other.events...)
}

// beside runs other as a second client, while c runs own.
func (c *client) beside(other func(*client), own func()) {
	second := c.newClient(c.name + "b")
	var group sched.Group
	group.Go(func() {
		c.Name(second.name)
		other(second)
	})
	own()
	group.Wait()
	c.TakeStalls() // That wait was not the store's.
	c.adopt(second)
}

func (c *client) find(check report.Check, format string, arguments ...any) {
	c.findings = append(c.findings, report.Finding{Check: check, Step: c.Stamp().Step, Text: fmt.Sprintf(format, arguments...)})
}

// reach counts an event for report.Result.Reached.
func (c *client) reach(event string) { c.events = append(c.events, event) }

// begin records the start of a call.
func (c *client) begin(name string, kind history.Kind) *history.Call {
	c.noteStalls()
	call := &history.Call{Client: c.name, Name: name, Kind: kind}
	call.Start = c.Note(starting{call})
	c.calls, c.inProgress = append(c.calls, call), append(c.inProgress, call)
	return call
}

// end records the end of the innermost call, and reports whether it has succeeded.
func (c *client) end(call *history.Call, err error) bool {
	c.noteStalls()
	c.inProgress = c.inProgress[:len(c.inProgress)-1]
	call.End = c.Note(ending{call, err})
	if err == nil {
		return true
	}
	c.excuse(call, err)
	switch {
	case errors.Is(err, syscall.ENOSPC):
		call.Outcome = history.Stopped
	case errors.Is(err, simdisk.ErrInjected):
		call.Outcome = history.Failed
	default:
		call.Outcome, call.Effects = history.Discarded, nil
	}
	return false
}

// noteStalls charges the latest stalls to the innermost call.
func (c *client) noteStalls() {
	stalls := c.TakeStalls()
	for _, step := range stalls {
		if step != 0 && len(c.inProgress) > 0 {
			call := c.inProgress[len(c.inProgress)-1]
			call.Stalls = append(call.Stalls, step)
		}
	}
}

// excuse checks that an error, if there is one, has a cause in this life.
func (c *client) excuse(call *history.Call, err error) {
	switch kind := c.faults.kind; {
	case err == nil:
	case errors.Is(err, bftree.ErrClosed) && c.faults.closing.Load():
		c.sawClosed = true
	case errors.Is(err, simdisk.ErrInjected) && (kind == failedReads || kind == badSector):
		c.reach("calls that met " + string(kind))
	case errors.Is(err, syscall.ENOSPC) && kind == fullDisk && mayNeedRoom(call):
		c.reach("calls that met " + string(kind))
	case call.Name == "Check":
		c.find(report.Integrity, "%v: %v", call, err)
	default:
		c.find(report.Errors, "%v: %v", call, err)
	}
}

// mayNeedRoom reports whether a call may fail on a full disk. Reads must go on.
func mayNeedRoom(call *history.Call) bool {
	return len(call.Claims) > 0 || slices.Contains([]string{"Sync", "Checkpoint", "Compact", "Backup", "Close"}, call.Name)
}

// nap sleeps, if the plan allows that.
func (c *client) nap() {
	if longest := c.plan.longestNap; longest > 0 {
		c.Sleep(time.Duration(c.g.Int64N(int64(longest))))
	}
}

// starting describes the start of a call.
type starting struct{ call *history.Call }

func (s starting) String() string { return "calls " + s.call.Name }

// ending describes the end of a call.
type ending struct {
	call *history.Call
	err  error
}

func (e ending) String() string {
	const effectsShown = 6
	var effects []string
	for _, effect := range e.call.Effects[:min(len(e.call.Effects), effectsShown)] {
		effects = append(effects, effect.String())
	}
	if more := len(e.call.Effects) - effectsShown; more > 0 {
		effects = append(effects, fmt.Sprintf("and %d more", more))
	}
	return fmt.Sprintf("returns %v from %s: %s", e.err, e.call.Name, strings.Join(effects, "; "))
}
