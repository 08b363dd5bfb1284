package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bftree"
)

// A tuningSweep tries values of one field of Tuning in the cold setting.
type tuningSweep struct {
	name     string
	workload string
	values   []float64
	set      func(*bftree.Tuning, float64)
}

var tuningSweeps = []tuningSweep{
	{"promotion", "get", []float64{0.01, 0.05, 0.1, 0.2, 0.5, 1}, func(t *bftree.Tuning, x float64) { t.PromotionRate = x }},
	{"copy-on-access", "50/50", []float64{0.01, 0.05, 0.1, 0.2, 0.35, 0.5}, func(t *bftree.Tuning, x float64) { t.CopyOnAccessShare = x }},
	{"scan-promotion", "scan", []float64{0.01, 0.05, 0.2, 1}, func(t *bftree.Tuning, x float64) { t.ScanPromotionRate = x }},
}

func runSweeps(args []string) error {
	s := newSession("sweeps", pace{rounds: 3, duration: 200 * time.Millisecond, warm: 6 * time.Second})
	records := uint64(million)
	s.flags.Func("records", "`number` of records (default 1M)", parseOne(&records, between[uint64](1000, gen.MaxRecords)))
	var values []float64
	s.flags.Func("values", "`list` of values to try in place of a sweep's own", parseList(&values, func(text string) (float64, error) {
		return strconv.ParseFloat(text, 64)
	}))
	var rows []row
	for _, sweep := range tuningSweeps {
		rows = append(rows, row{sweep.name, func() error {
			if values != nil {
				sweep.values = values
			}
			return s.sweep(sweep, s.coldSpec(records))
		}})
	}
	return s.runRows(args, rows)
}

func (s *session) sweep(sweep tuningSweep, sp spec) error {
	var specs []spec
	for _, value := range sweep.values {
		specs = append(specs, sp.variant(fmt.Sprint(sweep.name, " ", value), func(sp *spec) { sweep.set(&sp.Tuning, value) }))
	}
	results, err := s.compare(specs, s.job(sp, sweep.workload, gen.Zipf, coldWorkers))
	if err != nil {
		return err
	}
	label := sweep.workload + ", zipf"
	bytes := curve{Chart: "Device bytes by " + sweep.name, Label: label, XLabel: sweep.name, YLabel: "device bytes an operation"}
	rate := curve{Chart: "Rate by " + sweep.name, Label: label, XLabel: sweep.name, YLabel: "thousand operations a second"}
	for i, r := range results {
		bytes.add(sweep.values[i], r.deviceBytes())
		rate.add(sweep.values[i], r.Rate/1000)
	}
	s.report.Curves = append(s.report.Curves, bytes, rate)
	return nil
}
