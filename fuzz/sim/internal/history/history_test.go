package history_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/scheduler"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// In these histories a step takes a second.
func timeOf(step report.Step) time.Time { return time.Unix(int64(step), 0) }

func stampOf(step report.Step) scheduler.Stamp {
	return scheduler.Stamp{Step: step, Wall: timeOf(step), Highest: timeOf(step)}
}

func call(kind history.Kind, start, end report.Step, effects ...history.Effect) *history.Call {
	return &history.Call{Kind: kind, Start: stampOf(start), End: stampOf(end), Effects: effects}
}

func atomic(start, end report.Step, effects ...history.Effect) *history.Call {
	return call(history.Atomic, start, end, effects...)
}

func with(c *history.Call, change func(*history.Call)) *history.Call {
	change(c)
	return c
}

func put(key, value string) history.Effect {
	return history.Effect{Edit: &model.Edit{Key: []byte(key), Value: []byte(value)}}
}

func putUntil(key, value string, deadline report.Step) history.Effect {
	e := put(key, value)
	e.Edit.Expires = timeOf(deadline)
	return e
}

// sees is a read of one key. An empty value stands for an absent key.
func sees(key, value string) history.Effect {
	read := &history.Read{Span: history.Only([]byte(key))}
	if value != "" {
		read.Found.Put([]byte(key), []byte(value))
	}
	return history.Effect{Read: read}
}

func counts(count int) history.Effect {
	return history.Effect{Read: &history.Read{Detail: history.Number, Count: count}}
}

func failed(c *history.Call)  { c.Outcome = history.Failed }
func stopped(c *history.Call) { c.Outcome = history.Stopped }

// stalled makes a call wait in its first step.
func stalled(c *history.Call) { c.Stalls = []report.Step{c.Start.Step + 1} }

func claiming(c *history.Call) *history.Call {
	c.Claims = c.Effects
	return c
}

func stalledPut(key string) *history.Call {
	return with(claiming(atomic(2, 8, put(key, "1"))), stalled)
}

func slowUpdate(key string) *history.Call {
	c := claiming(call(history.Update, 1, 9, sees(key, "")))
	c.Callbacks = []history.Interval{{From: 1, To: 7}}
	return c
}

func TestCheck(t *testing.T) {
	type calls = []*history.Call
	const passes report.Check = ""
	for _, c := range []struct {
		name   string
		want   report.Check
		synced bool
		calls  calls
	}{
		{"a read beside a write", passes, true, calls{atomic(1, 9, put("a", "1")), atomic(2, 3, sees("a", "")), atomic(4, 5, sees("a", "1"))}},
		{"a stale read", report.Answers, true, calls{atomic(1, 2, put("a", "1")), atomic(3, 4, sees("a", ""))}},
		{"half a batch", report.Answers, true, calls{atomic(1, 9, put("a", "1"), put("b", "1")), atomic(2, 3, sees("a", "1"), sees("b", ""))}},
		{"write skew", report.Answers, true, calls{atomic(1, 9, sees("a", ""), put("b", "1")), atomic(1, 9, sees("b", ""), put("a", "1"))}},
		{"a count that is too high", report.Answers, true, calls{atomic(3, 4, counts(1))}},
		{"a count that is too low", report.Answers, true, calls{atomic(1, 2, put("a", "1")), atomic(3, 4, counts(0))}},

		{"a walk beside a batch", passes, true, calls{atomic(2, 3, put("a", "1"), put("b", "1")), call(history.Walk, 1, 9, sees("a", ""), sees("b", "1"))}},
		{"a walk that misses a key", report.Answers, true, calls{atomic(1, 2, put("a", "1")), call(history.Walk, 3, 9, sees("a", ""))}},
		{"a walk that makes a key up", report.Answers, true, calls{call(history.Walk, 3, 9, sees("a", "1"))}},

		{"a crash that loses a synced write", report.Durability, true, calls{atomic(1, 2, put("a", "1")), call(history.Crash, 3, 3, sees("a", ""))}},
		{"a crash that loses an unsynced write", passes, false, calls{atomic(1, 2, put("a", "1")), call(history.Crash, 3, 3, sees("a", ""))}},
		{"a crash that loses a write before a Sync", report.Durability, false, calls{
			atomic(1, 2, put("a", "1")), call(history.Sync, 3, 4), call(history.Crash, 5, 5, sees("a", "")),
		}},
		{"a crash that leaves no prefix", report.Durability, false, calls{
			atomic(1, 2, put("a", "1")), atomic(3, 4, put("b", "1")), call(history.Crash, 5, 5, sees("a", ""), sees("b", "1")),
		}},

		{"a failed write that is seen", report.FailedWrites, true, calls{with(atomic(1, 2, put("a", "1")), failed), atomic(3, 4, sees("a", "1"))}},
		{"a write that stopped the store", passes, true, calls{with(atomic(1, 2, put("a", "1")), stopped), atomic(3, 4, sees("a", "1"))}},

		{"a key after its deadline", report.Answers, true, calls{atomic(1, 2, putUntil("a", "1", 5)), atomic(6, 7, sees("a", "1"))}},
		{"a key that expires early", report.Answers, true, calls{atomic(1, 2, putUntil("a", "1", 5)), atomic(3, 4, sees("a", ""))}},
		{"a count with an expired key", report.CountExpired, true, calls{atomic(1, 2, putUntil("a", "1", 5)), atomic(6, 7, counts(1))}},
		{"a read that misses a renewed key", report.ExpiryMoment, true, calls{
			atomic(1, 2, putUntil("a", "1", 7)), atomic(4, 5, put("a", "2")), atomic(3, 9, sees("a", "")),
		}},
		{"a walk that misses a renewed key", report.ExpiryMoment, true, calls{
			atomic(1, 2, putUntil("a", "1", 7)), atomic(4, 5, put("a", "2")), call(history.Walk, 3, 9, sees("a", "")),
		}},
		{"a shared reader whose key expires", report.SharedMoment, true, calls{
			atomic(1, 2, putUntil("a", "1", 7)), with(call(history.Shared, 3, 4, sees("a", "")), func(c *history.Call) { c.ReadBy = stampOf(9) }),
		}},

		{"a wait for an Update of the same key", passes, true, calls{slowUpdate("a"), stalledPut("a")}},
		{"a wait for an Update of another key", report.UnrelatedWait, true, calls{slowUpdate("b"), stalledPut("a")}},
		{"a Close that waits for an Update", report.CloseWaits, true, calls{slowUpdate("a"), with(call(history.Close, 2, 8), stalled)}},
		{"a Get that waits for an Update", report.Progress, true, calls{slowUpdate("a"), with(atomic(2, 8, sees("a", "")), stalled)}},
		{"a wait while no callback runs", report.Progress, true, calls{claiming(call(history.Update, 1, 9, sees("a", ""))), stalledPut("a")}},

		{"a conflict with a write", passes, true, calls{claiming(call(history.Conflict, 1, 9, sees("a", ""))), atomic(2, 3, put("a", "1"))}},
		{"a conflict with nobody", report.Errors, true, calls{claiming(call(history.Conflict, 1, 9, sees("a", ""))), atomic(2, 3, put("b", "1"))}},
	} {
		var checker history.Checker
		checker.Check(&history.History{Calls: c.calls, Synced: c.synced})
		var got []report.Check
		for _, finding := range checker.Findings {
			got = append(got, finding.Check)
		}
		if want := []report.Check{c.want}; len(got) > 0 && !slices.Equal(got, want) || len(got) == 0 && c.want != passes {
			t.Errorf("%s: the findings are %v, want %q", c.name, checker.Findings, c.want)
		}
	}
}

func TestLostWriteAmongTooManyOrders(t *testing.T) {
	calls := []*history.Call{atomic(1, 2, put("a", "1")), atomic(11, 12, sees("a", ""))}
	for i := range 30 {
		calls = append(calls, atomic(3, 10, put(fmt.Sprint(i), "1")))
	}
	var checker history.Checker
	checker.Check(&history.History{Calls: calls})
	if len(checker.Findings) != 1 || checker.Findings[0].Check != report.Answers {
		t.Errorf("the findings are %v", checker.Findings)
	}
}
