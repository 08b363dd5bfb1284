package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
)

// totals sums up the results of a search.
type totals struct {
	seeds   int
	steps   report.Step
	digest  uint64 // a sum, so that the order of the results does not matter
	reached map[string]uint64
	failed  map[report.Check]int // seeds
}

func (t *totals) add(result report.Result) {
	if t.seeds == 0 {
		t.reached, t.failed = map[string]uint64{}, map[report.Check]int{}
	}
	t.seeds++
	t.steps += result.Steps
	t.digest += result.Digest
	for name, count := range result.Reached {
		t.reached[name] += count
	}
	for _, check := range report.Checks {
		if slices.ContainsFunc(result.Findings, func(f report.Finding) bool { return f.Check == check }) {
			t.failed[check]++
		}
	}
}

func (s *search) printTotals() {
	t := &s.totals
	var reached, skipped, failed []string
	for _, name := range slices.Sorted(maps.Keys(t.reached)) {
		if count := t.reached[name]; count > 0 {
			reached = append(reached, fmt.Sprintf("%d %s", count, name))
		}
	}
	for _, check := range slices.Sorted(maps.Keys(t.failed)) {
		if text := fmt.Sprintf("%s (%d)", check, t.failed[check]); slices.Contains(s.skip, check) {
			skipped = append(skipped, text)
		} else {
			failed = append(failed, text)
		}
	}
	s.printList("reached", reached)
	s.printList("failed, but left out (seeds)", skipped)
	s.printList("FAILED (seeds)", failed)
	if s.single() {
		s.printf("seed %d: %d steps, trace %016x\n", s.first, t.steps, t.digest)
	} else {
		s.printf("%d seeds from %d: %d steps, trace %016x\n", t.seeds, s.first, t.steps, t.digest)
	}
}

func (s *search) printList(title string, items []string) {
	if len(items) > 0 {
		s.printf("%s: %s\n", title, strings.Join(items, ", "))
	}
}

func (s *search) printLines(lines []string) {
	for _, line := range lines {
		s.printf("%s\n", line)
	}
}

// describe prints what a seed that has passed drew, and its calls if they were asked for.
func (s *search) describe(o outcome) error {
	s.printLines(o.Plan)
	if !s.listCalls {
		return nil
	}
	again, err := s.repeat(report.Request{Seed: o.Seed, ListCalls: true})
	s.printLines(again.Trace)
	return err
}

// explain prints a failure. It runs the seed again, to have the last steps in words.
func (s *search) explain(o outcome, finding report.Finding) error {
	request := report.Request{Seed: o.Seed, TraceFrom: finding.Step - report.Step(s.steps), TraceTo: finding.Step, ListCalls: s.listCalls}
	if finding.Step != 0 {
		again, err := s.repeat(request)
		if err != nil {
			return err
		}
		s.printLines(again.Plan)
		s.printf("the last steps:\n")
		s.printLines(again.Trace)
		if !o.Aborted && again.Digest != o.Digest {
			s.printf("the second run had the trace %016x, not %016x, so these steps may be others\n", again.Digest, o.Digest)
		}
	}
	replay := fmt.Sprintf("go -C fuzz/sim run . -seed %d", o.Seed)
	if o.race && o.Aborted {
		replay += " -race"
	}
	if !slices.Equal(s.skip, report.Known) {
		replay += " -skip " + skipFlag(o.Findings, finding)
	}
	s.printf("FAIL: seed %d, check %s, step %d: %s\nreplay: %s\n\n", o.Seed, finding.Check, finding.Step, finding.Text, replay)
	return nil
}

// skipFlag returns the value of -skip under which a seed fails first with that finding.
func skipFlag(findings []report.Finding, wanted report.Finding) string {
	var names []string
	for _, earlier := range findings[:slices.Index(findings, wanted)] {
		if !slices.Contains(names, string(earlier.Check)) {
			names = append(names, string(earlier.Check))
		}
	}
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ",")
}

// repeat runs a seed in a new process without the race detector.
func (s *search) repeat(request report.Request) (report.Result, error) {
	w := worker{program: s.plain}
	defer w.stop()
	return w.run(request)
}
