package scheduler

import (
	"fmt"
	"path"
	"runtime"
	"strings"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// A digest stands for all that has happened.
type digest uint64

func (d *digest) add(value uint64) {
	x := (uint64(*d) ^ value) * golden
	*d = digest(x ^ x>>29)
}

// hashOf is the FNV-1a hash of a step's words.
func hashOf(step sched.Step) uint64 {
	hash := uint64(0xcbf29ce484222325)
	for _, word := range [...]string{step.Verb, step.Noun} {
		for i := range len(word) {
			hash = (hash ^ uint64(word[i])) * 0x100000001b3
		}
	}
	return hash
}

// A trace describes steps in words. That is slow, so a run is repeated to trace just the steps
// before its failure. It needs a build without the race detector.
type trace struct {
	request report.Request
	lines   []string
}

func (t *trace) covers(step report.Step) bool {
	return t.request.TraceFrom < step && step <= t.request.TraceTo
}

func (t *trace) addStep(at report.Step, who *task, step sched.Step) {
	if where := here(); where != "" {
		t.addNote(at, who, fmt.Sprintf("%s in %s", words(step), where))
	}
}

func (t *trace) addNote(at report.Step, who *task, text string) {
	t.lines = append(t.lines, fmt.Sprintf("%9d  %-12v %s", at, who, text))
}

func words(step sched.Step) string { return strings.TrimSpace(step.Verb + " " + step.Noun) }

func describeParked(tasks []*task) (lines []string) {
	for _, t := range tasks {
		if t.parked && t.parkedAt != "" {
			lines = append(lines, fmt.Sprintf("%9s  %-12v %s in %s", "still", t, words(t.wait.Step), t.parkedAt))
		}
	}
	return lines
}

func (t *task) String() string {
	if t.name == "" {
		return fmt.Sprintf("goroutine %d", t.id)
	}
	return t.name
}

// A place is a line of the engine with its callers, as in "tree.Tree.load (paging.go:35), from ...".
type place string

// here returns the place at which the current task is, or "" if it is outside the store.
func here() place {
	const callersShown = 3
	var counters [32]uintptr
	frames := runtime.CallersFrames(counters[:runtime.Callers(2, counters[:])])
	var names []string
	for more := true; more && len(names) < callersShown; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if !isEngine(frame.Function) {
			continue
		}
		name := strings.NewReplacer("(*", "", ")", "", "[...]", "").Replace(path.Base(frame.Function))
		if len(names) == 0 {
			name += fmt.Sprintf(" (%s:%d)", path.Base(frame.File), frame.Line)
		}
		names = append(names, name)
	}
	return place(strings.Join(names, ", from "))
}

func isEngine(function string) bool {
	for _, part := range [...]string{"/fuzz/", "/base/sched.", "/base/lock.", "/base/atomic.", "/simdisk."} {
		if strings.Contains(function, part) {
			return false
		}
	}
	return strings.Contains(function, "/go-bftree/")
}
