package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/store"
)

// timeAllowance is how much more than the work a time may grow before that counts
// as a miss. Single timings on a shared machine differ by about that much.
const timeAllowance = 1.3

func runFeatures(args []string) error {
	s := newSession("features", pace{rounds: 3, duration: time.Second})
	rows := []row{{"bulkload-bbolt", s.checkBulkLoad}}
	for _, f := range features {
		rows = append(rows, row{f.name, func() error { return s.checkFeature(f.name) }})
	}
	return s.runRows(args, rows)
}

func (s *session) checkBulkLoad() error {
	results, err := s.compareLoads(s.cachedSpec(cachedRecords).on(store.BfTree, store.Bolt))
	if err != nil {
		return err
	}
	s.checkRatio("bulkload-bbolt", results[0], results[1], atLeast, 3)
	return nil
}

// checkFeature runs a feature at two sizes, with the cache scaled alike. The
// smaller, being short, is repeated.
func (s *session) checkFeature(name string) error {
	var times, peaks [2]float64
	for i, records := range []uint64{coldRecords / growth, coldRecords} {
		sp := s.coldSpec(records)
		sp.Direct = false
		progress("%s with %s records", name, figure(float64(sp.Records)))
		var runs []featureRun
		for range []int{s.rounds, 1}[i] {
			run, err := s.runFeature(sp, name)
			if err != nil {
				return err
			}
			runs = append(runs, run)
		}
		slices.SortFunc(runs, func(a, b featureRun) int { return cmp.Compare(a.Elapsed, b.Elapsed) })
		run := runs[len(runs)/2]
		times[i], peaks[i] = inMilliseconds(run.Elapsed), float64(max(run.Footprint.PeakMemory, 1))
		rowName := fmt.Sprint(name, " ", figure(float64(sp.Records)))
		s.check(rowName, "ms", times[i], reported, 0)
		s.checkMemory(rowName, "from Open on", sp, run.Footprint)
		for _, c := range run.Checks {
			s.check(rowName, c.What, c.Measured, c.Relation, c.Target)
		}
		if i == 1 {
			s.report.Curves = append(s.report.Curves, run.Curves...)
		}
	}
	s.check(name, "time at ten times the size, ×", times[1]/times[0], atMost, growth*timeAllowance)
	s.check(name, "memory at ten times the size, ×", peaks[1]/peaks[0], atMost, growth)
	return nil
}

func (s *session) runFeature(sp spec, name string) (featureRun, error) {
	p, err := s.startEmpty(sp)
	if err != nil {
		return featureRun{}, err
	}
	run, err := callFeature.call(p, name)
	return run, errors.Join(err, p.stop())
}
