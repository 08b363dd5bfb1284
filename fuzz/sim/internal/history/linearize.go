package history

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// maxSearchSteps bounds the search for an order. A count of steps replays, which a timeout would not.
const maxSearchSteps = 50_000

// An operation is a call as the search takes it.
type operation struct {
	*Call
	from, to report.Step // between which it takes effect
	window   window
	// optional says that the call may not have happened. It has no end then, so the search can put it last.
	optional bool
	// timely says that the call judged deadlines at its own moment.
	timely bool
}

func (h *History) operationOf(call *Call, relaxed rules) (op operation, counts bool) {
	op = operation{Call: call, from: call.Start.Step, to: call.End.Step, window: h.window(call.Start, call.End)}
	op.timely = call.Kind == Atomic && !relaxed.expiryMoment
	if call.ReadBy.Step != 0 && (call.Kind != Shared || relaxed.sharedMoment) {
		op.window, op.timely = h.window(call.Start, call.ReadBy), false
	}
	if call.Outcome == Stopped || call.Outcome == Failed {
		op.optional, op.to = true, math.MaxInt64
		return op, call.writes() && (call.Outcome == Stopped || relaxed.failedWrites)
	}
	return op, len(call.Effects) > 0
}

// atomicCalls returns the calls that must be linearizable.
func (h *History) atomicCalls(relaxed rules) (ops []operation) {
	for _, call := range h.Calls {
		if op, counts := h.operationOf(call, relaxed); counts && call.Kind == Atomic {
			ops = append(ops, op)
		}
	}
	return ops
}

// writesAnd returns the writes up to a recovery, and the recovery as a read of them. That read may
// take effect as early as the last moment that is known to be durable. Other reads are left out,
// because two commits of different keys may become visible in another order than the log's.
func (h *History) writesAnd(recovery *Call, relaxed rules) []operation {
	read, _ := h.operationOf(recovery, relaxed)
	if !h.Synced {
		read.from = 0
	}
	var ops []operation
	for _, call := range h.Calls {
		if call.Outcome == Done && call.End.Step <= recovery.Start.Step {
			switch call.Kind {
			case Sync:
				read.from = max(read.from, call.Start.Step)
			case Close:
				read.from = recovery.Start.Step
			}
		}
		if op, counts := h.operationOf(call, relaxed); counts && call.writes() && op.from <= read.to {
			op.timely = false
			ops = append(ops, op)
		}
	}
	return append(ops, read)
}

// state is the model after some calls. It never changes.
type state struct {
	contents model.Contents // nil once a recovery has been read, since nothing matters after that
	// clock is the latest deadline that a call has seen pass. No later call has ended before that time.
	clock time.Time
	calls int
}

// search is one use of porcupine.
type search struct {
	relaxed rules
	steps   int

	// The culprit is the call with the earliest end among those that cannot follow the longest order.
	longest int
	culprit operation
	why     func() string
}

// linearize looks for an order of the operations that explains their reads. If the search is
// undecided, there must at least be an order for each key by itself.
func (c *Checker) linearize(h *History, ops []operation, relaxed rules) *report.Finding {
	c.Searches++
	finding, decided := findOrder(h.Initial.Clone(), ops, relaxed)
	if decided {
		return finding
	}
	keys, _ := h.allVersions(relaxed)
	for _, bucket := range slices.Sorted(maps.Keys(keys)) {
		for _, key := range keys[bucket] {
			span := Only(key.Key)
			initial := model.Contents{bucket: h.Initial[bucket].Within(span)}
			if finding, _ := findOrder(initial, project(ops, bucket, span), relaxed); finding != nil {
				return finding
			}
		}
	}
	c.Undecided++
	return nil
}

// project returns the operations as far as they concern a range of keys.
func project(ops []operation, bucket string, span model.Range) (projected []operation) {
	for _, op := range ops {
		var effects []Effect
		for _, effect := range op.Effects {
			if in, keys := effect.keys(); in != bucket || !overlap(keys, span) {
				continue
			}
			if read := effect.Read; read == nil {
				effects = append(effects, effect)
			} else if read.Detail != Number && read.Detail != Presence {
				effects = append(effects, Effect{Read: &Read{Bucket: bucket, Span: span, Detail: read.Detail, Found: read.Found.Within(span)}})
			}
		}
		if effects != nil {
			call := *op.Call
			call.Effects, op.Call = effects, &call
			projected = append(projected, op)
		}
	}
	return projected
}

// findOrder has porcupine search. It returns a finding if there is no order.
func findOrder(initial model.Contents, ops []operation, relaxed rules) (finding *report.Finding, decided bool) {
	history := make([]porcupine.Operation, len(ops))
	for i, op := range ops {
		history[i] = porcupine.Operation{Input: op, Call: int64(op.from), Return: int64(op.to)}
	}
	s := search{relaxed: relaxed, longest: -1}
	found := porcupine.CheckOperations(porcupine.Model{
		Init:  func() any { return &state{contents: initial} },
		Step:  func(before, op, _ any) (bool, any) { return s.step(before.(*state), op.(operation)) },
		Equal: func(a, b any) bool { return a.(*state).equal(b.(*state)) },
		Hash:  func(s any) uint64 { return s.(*state).hash() },
	}, history)
	if found || s.steps > maxSearchSteps {
		return nil, found
	}
	text := fmt.Sprintf("no order of the calls explains %v: after the longest order, of %d calls in %d, it %s",
		s.culprit.Call, s.longest, len(ops), s.why())
	return &report.Finding{Step: s.culprit.End.Step, Text: text}, true
}

func (s *state) equal(other *state) bool {
	return s.clock.Equal(other.clock) && (s.contents == nil) == (other.contents == nil) && s.contents.Equal(other.contents)
}

// hash tells most states apart, by the lengths and the starts of their values.
func (s *state) hash() (sum uint64) {
	for _, records := range s.contents {
		var hash uint64
		for _, record := range records {
			hash = hash*1_000_003 + uint64(len(record.Value))
			for _, b := range record.Value[:min(len(record.Value), 2)] {
				hash = hash*257 + uint64(b)
			}
		}
		sum += hash
	}
	return sum
}

// step reports whether op can come next, and returns the state after it.
func (s *search) step(before *state, op operation) (bool, *state) {
	s.steps++
	if s.steps > maxSearchSteps {
		return false, nil
	}
	after := &state{before.contents, before.clock, before.calls + 1}
	if before.contents == nil {
		return true, after
	}
	why := s.apply(after, op)
	switch {
	case why != nil && op.optional:
		return true, &state{before.contents, before.clock, after.calls}
	case why != nil:
		if before.calls > s.longest || before.calls == s.longest && op.to < s.culprit.to {
			s.longest, s.culprit, s.why = before.calls, op, why
		}
		return false, nil
	case op.Kind != Atomic:
		after.contents = nil
	case op.Outcome == Discarded:
		after.contents = before.contents
	}
	return true, after
}

// apply makes the effects of op on a state. If one cannot have happened, it returns a description.
func (s *search) apply(now *state, op operation) (why func() string) {
	if clock := now.clock; clock.After(op.End.Highest) && op.Kind == Atomic {
		return func() string {
			return "comes too late: an earlier read found a key expired by " + clock.Format(time.StampMicro) + ", when this call had returned"
		}
	}
	var copied []string // the key spaces that no other state shares
	for _, effect := range op.Effects {
		if edit := effect.Edit; edit != nil {
			if copied == nil {
				now.contents = maps.Clone(now.contents)
			}
			if !slices.Contains(copied, edit.Bucket) {
				copied = append(copied, edit.Bucket)
				now.contents[edit.Bucket] = slices.Clone(now.contents[edit.Bucket])
			}
			now.contents.Apply(*edit)
			continue
		}
		read := effect.Read
		records := now.contents[read.Bucket].Within(read.Span)
		v := read.judge(records, op.window, s.relaxed)
		if v.wrong {
			return func() string {
				return fmt.Sprintf("%v, where the model has %d; the read has %v for the model's %v", read, len(records), v.found, v.want)
			}
		}
		if op.timely && !op.optional && v.expired.After(now.clock) {
			now.clock = v.expired
		}
	}
	return nil
}
