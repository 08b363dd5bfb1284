package suite

import (
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/adapter"
	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/harness"
	"github.com/gobftree/go-bftree/bench/internal/report"
	"github.com/gobftree/go-bftree/bench/internal/spec"
)

// Steady overwrites ten times the everyday data for ten minutes, beside Pebble. Each round is a
// point of the charts.
func Steady(args []string) error {
	r := harness.NewRunner("steady", harness.Timing{Rounds: 120, Duration: 5 * time.Second})
	return r.Run(args, func() error {
		sp := r.JSONSpec(growth * smallCache)
		sp.Setting, sp.Records, sp.OnlyWritten = spec.PageCached, growth*sp.Records, true
		specs := sp.ForEngines(adapter.BfTree, adapter.Pebble)
		specs[1] = withSnappy(specs[1])
		return r.WithGroup(specs, true, func(g harness.Group) error {
			return r.Profile(g, "steady", func() error { return runSteady(r, g) })
		})
	})
}

func runSteady(r *harness.Runner, g harness.Group) error {
	job := drive.Job{Workload: "batch-10", Dist: gen.Uniform, Workers: manyWorkers, Duration: r.Duration}
	rounds := make([][]drive.Round, len(g))
	// An engine's clock includes the compactions that end each of its rounds.
	length, elapsed := time.Duration(r.Rounds)*r.Duration, make([]time.Duration, len(g))
	for slices.Min(elapsed) < length {
		i := slices.Index(elapsed, slices.Min(elapsed))
		round, err := harness.CallRun.Call(g[i], job)
		if err != nil {
			return err
		}
		rounds[i], elapsed[i] = append(rounds[i], round), elapsed[i]+round.Elapsed
		report.Progress("%s: %s records/s, p99.9 %v, longest %v", g[i].Spec.Label,
			report.Figure(round.Rate()), round.Latency.Quantile(0.999), round.Latency.Quantile(1))
	}
	for i, p := range g {
		reportSteady(r, p.Spec.Label, rounds[i])
	}
	return nil
}

func reportSteady(r *harness.Runner, label string, rounds []drive.Round) {
	rate := report.Curve{Chart: "Steady overwrites, rate", Label: label, XLabel: "seconds", YLabel: "thousand records a second"}
	tail := report.Curve{Chart: "Steady overwrites, p99.9", Label: label, XLabel: "seconds", YLabel: "ms for a batch of 10"}
	var elapsed time.Duration
	for _, round := range rounds {
		elapsed += round.Elapsed
		rate.Add(elapsed.Seconds(), round.Rate()/1000)
		tail.Add(elapsed.Seconds(), report.InMilliseconds(round.Latency.Quantile(0.999)))
	}
	r.Report.Curves = append(r.Report.Curves, rate, tail)
	total := drive.Total(rounds)
	r.Figure("steady", label+": k records a second", total.Rate()/1000)
	r.Figure("steady", label+": the same in the slowest round", slices.Min(rate.Y))
	r.Figure("steady", label+": p99.9, ms", report.InMilliseconds(total.Latency.Quantile(0.999)))
	r.Figure("steady", label+": the longest batch, ms", report.InMilliseconds(total.Latency.Quantile(1)))
	r.Figure("steady", label+": device bytes written for a record", float64(total.DeviceWritten)/float64(total.Ops))
}
