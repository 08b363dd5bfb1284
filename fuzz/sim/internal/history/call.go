// Package history checks the calls that clients made on one open store against package model.
package history

import (
	"fmt"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/scheduler"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// History is all calls between one Open and its Close.
type History struct {
	Initial model.Contents
	Calls   []*Call
	// Synced says that each write is durable when it returns.
	Synced bool
	// Overcount is the keys that Count had beyond those of Initial.
	Overcount int
	// ClockJumps are the moments just after the wall clock has jumped.
	ClockJumps []scheduler.Stamp
}

// Kind says what a call promises.
type Kind uint8

const (
	// Atomic is a call whose effects all happen at one moment between its start and its end.
	Atomic Kind = iota
	// Walk is a call that reads each key at a moment of its own.
	Walk
	// Crash is what is found after a crash at the call's start.
	Crash
	// Shared is what a shared reader finds. The call is its Open.
	Shared
	// Sync is a call that makes all earlier writes durable.
	Sync
	// Update spans all attempts of an Update, and has all of their effects. Each attempt is an
	// Atomic call besides.
	Update
	// Conflict is a Commit that has given ErrConflict. It starts with its Begin.
	Conflict
	// Compact is a call that changes nothing, but may remove any key that has expired.
	Compact
	// Close is a call that ends the history.
	Close
	// Other is a call that promises only to end.
	Other
)

// Outcome says what became of a call's edits.
type Outcome uint8

const (
	// Done is a call that returned nil.
	Done Outcome = iota
	// Discarded is a call whose reads hold, and whose edits nobody else may see.
	Discarded
	// Failed is a call that returned an error, while the store went on.
	Failed
	// Stopped is a call that was in progress when the store stopped. It may have happened.
	Stopped
)

// A Call is one use of the store.
type Call struct {
	Client, Name string
	Kind         Kind
	Outcome      Outcome
	Effects      []Effect // in order
	Start, End   scheduler.Stamp
	// ReadBy is when the last read ended, if the reads were made later and by another clock.
	ReadBy scheduler.Stamp

	// Claims has the keys that a writer needed, whatever became of it. It is empty for other calls.
	Claims []Effect
	// Stalls are steps at which the call waited while nobody could run.
	Stalls []report.Step
	// Callbacks are the runs of an Update's callback.
	Callbacks []Interval
}

// An Interval is the steps From to To.
type Interval struct{ From, To report.Step }

func (i Interval) has(step report.Step) bool { return i.From <= step && step <= i.To }

// An Effect is an edit, or else a read.
type Effect struct {
	Edit *model.Edit
	Read *Read
}

// Add appends edits to the call's effects.
func (c *Call) Add(edits ...model.Edit) {
	for _, edit := range edits {
		c.Effects = append(c.Effects, Effect{Edit: &edit})
	}
}

// Saw appends a read to the call's effects.
func (c *Call) Saw(read Read) { c.Effects = append(c.Effects, Effect{Read: &read}) }

func (c *Call) edits() bool {
	return slices.ContainsFunc(c.Effects, func(e Effect) bool { return e.Edit != nil })
}

// writes reports whether others may see edits of the call.
func (c *Call) writes() bool { return c.Kind == Atomic && c.Outcome != Discarded && c.edits() }

func (c *Call) String() string {
	return fmt.Sprintf("%s of %s (steps %d to %d)", c.Name, c.Client, c.Start.Step, c.End.Step)
}

// keys returns the key space and the range that an effect concerns.
func (e Effect) keys() (bucket string, span model.Range) {
	switch {
	case e.Read != nil:
		return e.Read.Bucket, e.Read.Span
	case e.Edit.Span != nil:
		return e.Edit.Bucket, *e.Edit.Span
	default:
		return e.Edit.Bucket, Only(e.Edit.Key)
	}
}

func (e Effect) String() string {
	if e.Read != nil {
		return e.Read.String()
	}
	if !e.Edit.Expires.IsZero() {
		return e.Edit.String() + " until " + e.Edit.Expires.Format(time.StampMicro)
	}
	return e.Edit.String()
}

// Only returns the range of one key.
func Only(key []byte) model.Range { return model.Range{Start: key, End: append(slices.Clip(key), 0)} }

// window returns the times that the wall clock showed between two moments.
func (h *History) window(from, to scheduler.Stamp) window {
	w := window{earliest: from.Wall, latest: to.Highest}
	for _, jump := range h.ClockJumps {
		if from.Step <= jump.Step && jump.Step <= to.Step && jump.Wall.Before(w.earliest) {
			w.earliest = jump.Wall
		}
	}
	return w
}
