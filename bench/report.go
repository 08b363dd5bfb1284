package main

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/osstat"
)

// A report is all that a subcommand found, and the form of its JSON.
type report struct {
	Command string
	Machine string
	Results []result `json:",omitempty"`
	Checks  []check  `json:",omitempty"`
	Curves  []curve  `json:",omitempty"`
}

func newReport(args []string) report {
	for i, arg := range args {
		if strings.ContainsAny(arg, " |^$*()[]?") {
			args[i] = "'" + arg + "'" // so that the command can be pasted
		}
	}
	return report{
		Command: "go -C bench run . " + strings.Join(args, " "),
		Machine: fmt.Sprintf("%s, %d cores, %s/%s, %s", osstat.Processor(), runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version()),
	}
}

// A result is one engine at one job.
type result struct {
	Spec      spec
	Job       drive.Job
	Warmed    *drive.Warmed `json:",omitempty"`
	Rounds    []drive.Round
	Footprint footprint

	// Operations a second: the median, slowest and fastest round.
	Rate, LowRate, HighRate float64
	// Over all rounds.
	P50, P99, P999 time.Duration
	SlowShare      float64 // of operations, those that took long enough to have waited for a device
	// For an operation, over all rounds. The operating system counts the first
	// two, and the engine the others.
	DeviceRead, DeviceWritten, PageReads, Traffic float64
}

func (r *result) summarise() {
	total := drive.Total(r.Rounds)
	rates := make([]float64, len(r.Rounds))
	for i := range r.Rounds {
		rates[i], r.Rounds[i].Latency = r.Rounds[i].Rate(), nil
	}
	r.Rate, r.LowRate, r.HighRate = median(rates), slices.Min(rates), slices.Max(rates)
	r.P50, r.P99, r.P999 = total.Latency.Quantile(0.5), total.Latency.Quantile(0.99), total.Latency.Quantile(0.999)
	r.SlowShare = total.Latency.ShareAbove(50 * time.Microsecond)
	ops := float64(max(total.Ops, 1))
	r.DeviceRead, r.DeviceWritten = float64(total.DeviceRead)/ops, float64(total.DeviceWritten)/ops
	r.PageReads, r.Traffic = float64(total.PageReads)/ops, float64(total.Traffic)/ops
}

func (r *result) deviceBytes() float64 { return r.DeviceRead + r.DeviceWritten }

// conditions describes what the results of one table have in common.
func (r *result) conditions() string {
	return fmt.Sprintf("%s, %s records, %s keys, %s MiB", r.Spec.Setting, figure(float64(r.Spec.Records)), r.Spec.Keys, inMiB(r.Spec.Cache))
}

// caveat says why a result may mislead, if it may.
func (r *result) caveat() string {
	switch {
	case r.Spec.Direct && r.PageReads > 0 && r.DeviceRead == 0:
		return "no device under -dir"
	case r.Warmed != nil && !r.Warmed.Steady:
		return "warm-up cut short"
	case r.Spec.Setting == cached && r.PageReads > 0.01 && !workloadOf(r.Job).Writes():
		return "not all cached"
	}
	return ""
}

func inMiB(bytes int64) string { return figure(float64(bytes) / mebibyte) }

func inMicroseconds(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return figure(float64(d) / float64(time.Microsecond))
}

// groupBy splits items by key, in the order in which the keys first appear.
func groupBy[T any](items []T, key func(*T) string) (groups [][]T) {
	index := map[string]int{}
	for _, item := range items {
		name := key(&item)
		if _, seen := index[name]; !seen {
			index[name] = len(groups)
			groups = append(groups, nil)
		}
		groups[index[name]] = append(groups[index[name]], item)
	}
	return groups
}

func resultTable(results []result) *table {
	t := newTable(results[0].conditions(), "workload", "workers", "engine", "k op/s", "spread",
		"p50 µs", "p99 µs", "p99.9 µs", "read B/op", "written B/op", "peak MiB", "files MiB", "caveat")
	for _, r := range results {
		t.add(strings.TrimSpace(r.Job.Workload+" "+string(r.Job.Dist)), fmt.Sprint(r.Job.Workers), r.Spec.Label,
			figure(r.Rate/1000), fmt.Sprintf("%.0f%%", 100*(r.HighRate-r.LowRate)/max(r.Rate, 1)),
			inMicroseconds(r.P50), inMicroseconds(r.P99), inMicroseconds(r.P999),
			figure(r.DeviceRead), figure(r.DeviceWritten), inMiB(r.Footprint.PeakMemory), inMiB(r.Footprint.FileBytes), r.caveat())
	}
	return t
}

// A relation is how a figure must stand to its target.
type relation string

const (
	atLeast  relation = "≥"
	atMost   relation = "≤"
	above    relation = ">"
	reported relation = "" // there is no target
)

// A check is a figure beside its target.
type check struct {
	Row      string
	What     string
	Measured float64
	Relation relation
	Target   float64
}

func (c check) verdict() string {
	switch {
	case c.Relation == reported:
		return ""
	case c.Relation == atLeast && c.Measured >= c.Target,
		c.Relation == atMost && c.Measured <= c.Target,
		c.Relation == above && c.Measured > c.Target:
		return "met"
	}
	return "MISSED"
}

func (s *session) check(row, what string, measured float64, must relation, target float64) {
	s.report.Checks = append(s.report.Checks, check{row, what, measured, must, target})
}

// checkRatio compares the rates of two results.
func (s *session) checkRatio(row string, ours, peer result, must relation, target float64) {
	s.check(row, "rate ÷ "+peer.Spec.Label, ours.Rate/peer.Rate, must, target)
}

// checkMemory holds the peak of a bftree process against the promise.
func (s *session) checkMemory(row, during string, sp spec, f footprint) {
	s.check(row, "peak MiB, "+during, float64(f.PeakMemory)/mebibyte, atMost, float64(sp.memoryPromise())/mebibyte)
}

func checkTable(checks []check) *table {
	t := newTable("Targets", "row", "figure", "measured", "target", "verdict")
	for _, c := range checks {
		target := ""
		if c.Relation != reported {
			target = string(c.Relation) + " " + figure(c.Target)
		}
		t.add(c.Row, c.What, figure(c.Measured), target, c.verdict())
	}
	return t
}

// A curve is a line of a chart. Curves with the same Chart are drawn together.
type curve struct {
	Chart, Label   string
	XLabel, YLabel string
	X, Y           []float64
	Zoom           bool `json:",omitzero"` // the y axis need not start at zero
}

func (c *curve) add(x, y float64) { c.X, c.Y = append(c.X, x), append(c.Y, y) }

func (r *report) print() {
	var tables []*table
	for _, results := range groupBy(r.Results, (*result).conditions) {
		tables = append(tables, resultTable(results))
	}
	if len(r.Checks) > 0 {
		tables = append(tables, checkTable(r.Checks))
	}
	if len(tables) > 0 {
		fmt.Printf("\n%s\n%s\n", r.Command, r.Machine)
	}
	for _, t := range tables {
		t.print()
	}
}
