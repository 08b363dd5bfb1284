package history

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// checkStall checks a call that was waiting at a step at which nobody could run. That is right only
// while the callback of an Update sleeps, and only for a writer that shares a key with some Update.
// Compact counts as a writer of every key, since it removes those that have expired.
func (h *History) checkStall(call *Call, step report.Step) *report.Finding {
	var slow *Call
	related := call.Kind == Compact
	for _, other := range h.Calls {
		if other.Kind != Update || step < other.Start.Step || step > other.End.Step {
			continue
		}
		if slices.ContainsFunc(other.Callbacks, func(i Interval) bool { return i.has(step) }) {
			slow = other
		}
		related = related || other != call && shareKey(call.Claims, other.Claims)
	}
	finding := func(check report.Check, text string) *report.Finding {
		return &report.Finding{Check: check, Step: step, Text: fmt.Sprintf("%v %s", call, text)}
	}
	switch {
	case slow == nil:
		return finding(report.Progress, "waits, though no callback of an Update is running")
	case call.Kind == Close:
		return finding(report.CloseWaits, fmt.Sprintf("waits for the callback of %v", slow))
	case related:
		return nil
	case len(call.Claims) == 0:
		return finding(report.Progress, "waits for a callback, though it writes nothing")
	default:
		return finding(report.UnrelatedWait, fmt.Sprintf("waits for the callback of %v, but shares no key with any Update", slow))
	}
}

// checkConflict checks that something which a transaction read was written, or expired, while it was open.
func (h *History) checkConflict(commit *Call) *report.Finding {
	var changes []Effect
	open := h.window(commit.Start, commit.End)
	add := func(edit *model.Edit, concurrent bool) {
		record := &model.Record{Expires: edit.Expires}
		if concurrent || open.mayShow(record) && open.mayHide(record) {
			changes = append(changes, Effect{Edit: edit})
		}
	}
	for bucket, records := range h.Initial {
		for _, record := range records {
			add(&model.Edit{Bucket: bucket, Key: record.Key, Expires: record.Expires}, false)
		}
	}
	for _, other := range h.Calls {
		if !other.writes() || other.Start.Step > commit.End.Step {
			continue
		}
		for _, effect := range other.Effects {
			if effect.Edit != nil {
				add(effect.Edit, other.End.Step >= commit.Start.Step)
			}
		}
	}
	reads := slices.DeleteFunc(slices.Clone(commit.Claims), func(e Effect) bool { return e.Read == nil })
	if shareKey(reads, changes) {
		return nil
	}
	return &report.Finding{Check: report.Errors, Step: commit.End.Step, Text: fmt.Sprintf("%v gives ErrConflict, but nothing that it read has changed", commit)}
}

func shareKey(a, b []Effect) bool {
	for _, x := range a {
		xBucket, xSpan := x.keys()
		for _, y := range b {
			yBucket, ySpan := y.keys()
			if xBucket == yBucket && overlap(xSpan, ySpan) {
				return true
			}
		}
	}
	return false
}

func overlap(a, b model.Range) bool {
	return (b.End == nil || bytes.Compare(a.Start, b.End) < 0) && (a.End == nil || bytes.Compare(b.Start, a.End) < 0)
}
