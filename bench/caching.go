package main

import (
	"errors"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/store"
)

func runCaching(args []string) error {
	s := newSession("caching", pace{rounds: 3, duration: 250 * time.Millisecond, warm: 15 * time.Second})
	return s.runRows(args, []row{
		{"filters", s.checkFilters},
		{"admission", s.checkAdmission},
		{"pollution", s.checkPollution},
		{"rangehot-get", func() error { return s.checkRangeHot("get", 10_000) }},
		{"rangehot-scan", func() error { return s.checkRangeHot("scan", 5_000) }},
	})
}

func withoutProbation(sp spec) spec {
	return sp.variant("without probation", func(sp *spec) { sp.Off.Probation = true })
}

// checkFilters gets present keys first, while the filters have had no reason to exist.
func (s *session) checkFilters() error {
	const name = "filters"
	sp := s.coldSpec(million)
	sp.Cache = max(sp.rawBytes()/4, minBudget)
	specs := []spec{sp, sp.variant("without filters", func(sp *spec) { sp.Off.Filters = true })}
	return s.withField(specs, false, func(f field) error {
		present, err := s.measure(f, s.job(sp, "get", gen.Zipf, coldWorkers), nil)
		if err != nil {
			return err
		}
		absent, err := s.measure(f, s.job(sp, "absent", gen.Uniform, coldWorkers), nil)
		if err != nil {
			return err
		}
		s.check(name, "leaf reads an absent key", absent[0].PageReads, atMost, 0.02)
		s.check(name, "the same without filters", absent[1].PageReads, reported, 0)
		s.check(name, "leaf reads a present key", present[0].PageReads, reported, 0)
		s.check(name, "the same without filters", present[1].PageReads, reported, 0)
		return nil
	})
}

func (s *session) checkAdmission() error {
	sp := s.coldSpec(coldRecords)
	results, err := s.compare([]spec{sp, withoutProbation(sp)}, s.job(sp, "get", gen.Zipf, coldWorkers))
	if err != nil {
		return err
	}
	s.check("admission", "device bytes a cold get", results[0].deviceBytes(), atMost, 850)
	s.check("admission", "the same without probation", results[1].deviceBytes(), reported, 0)
	return nil
}

// hitRatio returns the percentage of a round's gets that needed no file, or of the
// pages that its scans went through.
func hitRatio(job drive.Job, round drive.Round) float64 {
	lookups := round.Ops
	if workloadOf(job).Scans() {
		lookups = round.ScanHits + round.Misses
	}
	return 100 * max(1-float64(round.Misses)/float64(lookups), 0)
}

// checkPollution reads a hot set just before and just after a full scan. It reads
// only a tenth of the set, so that a quick recovery cannot hide a loss.
func (s *session) checkPollution() error {
	const name = "pollution"
	sp := s.coldSpec(million)
	sp.Direct = false // only counts matter
	hot := s.job(sp, "get", gen.HotSet, cachedWorkers)
	sample := drive.Job{Workload: "get", Dist: gen.HotSet, Workers: 1, Steps: sp.Records / 200, TimeAll: true}
	return s.withField([]spec{sp, withoutProbation(sp)}, false, func(f field) error {
		for i, p := range f {
			if _, err := s.warmUp(p, hot); err != nil {
				return err
			}
			before, beforeErr := callRun.call(p, sample)
			_, scanErr := callRun.call(p, s.job(sp, "fullscan", gen.Uniform, 1))
			after, afterErr := callRun.call(p, sample)
			if err := errors.Join(beforeErr, scanErr, afterErr); err != nil {
				return err
			}
			s.check(name, p.spec.Label+": hit ratio before a full scan, %", hitRatio(sample, before), reported, 0)
			s.check(name, p.spec.Label+": points lost to it", hitRatio(sample, before)-hitRatio(sample, after), onlyFirst(i, atMost), 2)
		}
		return nil
	})
}

// onlyFirst gives a target to the first of a field, and none to its foils.
func onlyFirst(i int, must relation) relation {
	if i > 0 {
		return reported
	}
	return must
}

// The course of the RangeHot experiment, in steps. Each is a burst of writes and
// one of reads.
const (
	rangeHotRecords        = 500_000
	rangeHotWritesEachStep = 2_000
	rangeHotWarmSteps      = 20
	rangeHotSteps          = 100
	rangeHotCheckpointStep = 10 // and each multiple
	rangeHotCompactStep    = 65
)

func (s *session) checkRangeHot(workload string, readsEachStep uint64) error {
	name := "rangehot-" + workload
	sp := s.coldSpec(rangeHotRecords)
	sp.Cache, sp.Direct = max(sp.rawBytes()*3/10, minBudget), false
	// Larger memtables would leave Pebble's block cache no room for the hot range.
	sp.MemTable = sp.Cache / 16
	specs := []spec{sp, sp.variant("without retention", func(sp *spec) { sp.Off.Retention = true }), sp.on(store.Pebble)[0]}
	reads := drive.Job{Workload: workload, Dist: gen.RangeHot, Workers: 1, Steps: max(readsEachStep/s.shrink, 100)}
	return s.withField(specs, true, func(f field) error {
		for i, p := range f {
			if _, err := s.warmUp(p, s.job(sp, workload, gen.RangeHot, cachedWorkers)); err != nil {
				return err
			}
			ratios, err := callRangeHot.call(p, reads)
			if err != nil {
				return err
			}
			progress("%s: %s has a median hit ratio of %.1f%%", name, p.spec.Label, median(ratios))
			line := curve{Chart: "RangeHot " + workload, Label: p.spec.Label, XLabel: "step (a checkpoint at every tenth, Compact at 65)", YLabel: "hit ratio, %"}
			line.Zoom = true
			for step, ratio := range ratios {
				line.add(float64(step+1), ratio)
			}
			s.report.Curves = append(s.report.Curves, line)
			s.check(name, p.spec.Label+": median hit ratio, %", median(ratios), reported, 0)
			// Dips may be so frequent that the median lies in them.
			plateau := slices.Sorted(slices.Values(ratios))[len(ratios)*9/10]
			s.check(name, p.spec.Label+": deepest dip, points", plateau-slices.Min(ratios), onlyFirst(i, atMost), 2)
		}
		return nil
	})
}

var callRangeHot = newMethod("run RangeHot", (*host).rangeHot)

// rangeHot returns the hit ratio of each step. Writes and reads take turns, so
// that the reads of merges and compactions do not count as misses.
func (h *host) rangeHot(reads drive.Job) (ratios []float64, err error) {
	engine, ok := h.store.(store.Budgeted)
	if !ok {
		return nil, errors.New("this engine does not count its reads")
	}
	writes := drive.Job{Workload: "put+insert", Dist: gen.Uniform, Workers: 1, Steps: h.data.Records * rangeHotWritesEachStep / rangeHotRecords}
	for step := 1 - rangeHotWarmSteps; step <= rangeHotSteps; step++ {
		_, err := h.driver.Run(writes)
		switch {
		case err != nil:
		case step == rangeHotCompactStep:
			err = engine.Compact()
		case step%rangeHotCheckpointStep == 0:
			err = engine.Checkpoint()
		}
		if err := errors.Join(err, engine.Settle()); err != nil {
			return nil, err
		}
		round, err := h.driver.Run(reads)
		if err != nil {
			return nil, err
		}
		if step > 0 {
			ratios = append(ratios, hitRatio(reads, round))
		}
	}
	return ratios, nil
}
