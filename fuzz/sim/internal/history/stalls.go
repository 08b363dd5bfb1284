package history

import (
	"bytes"
	"fmt"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// checkStall checks a call that was waiting while nobody could run. That is right only for a writer
// that shares a key with an Update in progress, whose callback may be slow.
func (h *History) checkStall(call *Call) []report.Finding {
	var slow *Call
	for _, other := range h.Calls {
		if other == call || other.Kind != Update || other.Start.Step > call.StalledAt || other.End.Step < call.StalledAt {
			continue
		}
		if call.Kind == Compact || (call.Kind == Update || call.edits()) && shareKey(call, other) {
			return nil
		}
		slow = other
	}
	finding := report.Finding{Check: report.UnrelatedWait, Step: call.StalledAt}
	finding.Text = fmt.Sprintf("%v waits for an Update with which it shares no key, such as %v", call, slow)
	switch {
	case slow == nil:
		finding.Check, finding.Text = report.Progress, fmt.Sprintf("%v waits for a timer, or for a client that sleeps", call)
	case call.Kind == Close:
		finding.Check = report.CloseWaits
	}
	return []report.Finding{finding}
}

func shareKey(a, b *Call) bool {
	for _, x := range a.Effects {
		xBucket, xSpan := x.keys()
		for _, y := range b.Effects {
			yBucket, ySpan := y.keys()
			if xBucket == yBucket && startsBeforeEnd(xSpan, ySpan) && startsBeforeEnd(ySpan, xSpan) {
				return true
			}
		}
	}
	return false
}

func startsBeforeEnd(a, b model.Range) bool { return b.End == nil || bytes.Compare(a.Start, b.End) < 0 }
