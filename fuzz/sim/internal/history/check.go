package history

import (
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
)

// rules says which promises a check of answers leaves out. Each has a name of its own, so that a known
// fault does not hide another one. The zero value leaves out none.
type rules struct {
	failedWrites bool // a call that Failed may have happened
	expiryMoment bool // a read may judge a record by a later clock than that of its own moment
	sharedMoment bool // a shared reader may judge deadlines by the clock of each read
	countExpired bool // Count may include the keys that have expired
	overcount    int  // and so many of those from before the history
}

var namedRules = []struct {
	check report.Check
	field func(*rules) *bool
}{
	{report.FailedWrites, func(r *rules) *bool { return &r.failedWrites }},
	{report.ExpiryMoment, func(r *rules) *bool { return &r.expiryMoment }},
	{report.SharedMoment, func(r *rules) *bool { return &r.sharedMoment }},
	{report.CountExpired, func(r *rules) *bool { return &r.countExpired }},
}

// A Checker collects the findings of histories.
type Checker struct {
	Findings []report.Finding
	// Searches counts the searches for an order of calls, and Undecided those that ran out of steps.
	Searches, Undecided uint64
}

// Check checks the answers and the waits of a history.
func (c *Checker) Check(h *History) {
	c.underRules(h, report.Answers, func(relaxed rules) *report.Finding { return c.linearize(h, h.atomicCalls(relaxed), relaxed) })
	c.underRules(h, report.Answers, h.checkWalks)
	for _, call := range h.Calls {
		if call.Kind == Crash || call.Kind == Shared {
			c.underRules(h, report.Durability, func(relaxed rules) *report.Finding {
				return c.linearize(h, h.writesAnd(call, relaxed), relaxed)
			})
		}
		if call.Kind == Conflict {
			c.add(h.checkConflict(call))
		}
		for _, step := range call.Stalls {
			c.add(h.checkStall(call, step))
		}
	}
}

func (c *Checker) add(finding *report.Finding) {
	if finding != nil {
		c.Findings = append(c.Findings, *finding)
	}
}

// underRules runs a check with every promise. If that fails, it finds out which promise is broken.
// It blames none if a search is undecided.
func (c *Checker) underRules(h *History, general report.Check, check func(rules) *report.Finding) {
	if check(rules{}) == nil {
		return
	}
	weakest := rules{failedWrites: true, expiryMoment: true, sharedMoment: true, countExpired: true, overcount: h.Overcount}
	undecided := c.Undecided
	if finding := check(weakest); finding != nil {
		finding.Check = general
		c.add(finding)
		return
	}
	// Each promise is put back in turn, and stays if the history can keep it.
	for _, rule := range namedRules {
		if c.Undecided > undecided {
			return
		}
		stricter := weakest
		*rule.field(&stricter) = false
		if finding := check(stricter); finding != nil {
			finding.Check = rule.check
			c.add(finding)
		} else {
			weakest = stricter
		}
	}
}
