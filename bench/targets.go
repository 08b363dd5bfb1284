package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/osstat"
	"github.com/gobftree/go-bftree/bench/internal/store"
	"github.com/gobftree/go-bftree/bftree"
)

// A cachedTarget is the least ratio of bftree's rate to that of each peer.
type cachedTarget struct {
	workload string
	ratios   map[store.Engine]float64
}

// The workload that writes comes last.
var cachedTargets = []cachedTarget{
	{"get", map[store.Engine]float64{store.Map: 0.8, store.Bolt: 4, store.Pebble: 5}},
	{"scan", map[store.Engine]float64{store.Bolt: 1.3, store.Pebble: 3}},
	{"put", map[store.Engine]float64{store.Map: 1.2}},
}

// textAllowance is the share of a cached target that text keys must reach.
const textAllowance = 0.75

func runTargets(args []string) error {
	s := newSession("targets", pace{rounds: 5, duration: 500 * time.Millisecond, warm: 15 * time.Second})
	var rows []row
	for _, keys := range []gen.KeyKind{gen.Binary, gen.Text} {
		rows = append(rows, s.cachedRows(keys)...)
	}
	return s.runRows(args, append(rows,
		s.coldRow("get", 2.5, 1000),
		s.coldRow("put", 5, 260),
		s.coldRow("scan", 1.2, 5000),
		s.coldRow("scan+put", 0, 0),
		row{"getmany", s.checkGetMany},
		row{"fullscan", s.checkFullScan},
	))
}

// cachedRows returns a row for each cached target. The first to run does the work
// of all that are selected, since filling the caches takes longer than a row.
func (s *session) cachedRows(keys gen.KeyKind) (rows []row) {
	done := false
	for _, target := range cachedTargets {
		rows = append(rows, row{target.rowName(keys), func() error {
			if done {
				return nil
			}
			done = true
			return s.checkCached(keys, slices.DeleteFunc(slices.Clone(cachedTargets), func(t cachedTarget) bool {
				return !s.rows.MatchString(t.rowName(keys))
			}))
		}})
	}
	return rows
}

func (t cachedTarget) rowName(keys gen.KeyKind) string {
	if keys == gen.Text {
		return "text-" + t.workload
	}
	return "cached-" + t.workload
}

func (t cachedTarget) involves(e store.Engine) bool { return e == store.BfTree || t.ratios[e] > 0 }

func (s *session) checkCached(keys gen.KeyKind, targets []cachedTarget) error {
	sp := s.cachedSpec(cachedRecords)
	sp.Keys = keys
	allowance := 1.0
	if keys == gen.Text {
		allowance = textAllowance
	}
	engines := slices.DeleteFunc(slices.Clone(store.Engines), func(e store.Engine) bool {
		return !slices.ContainsFunc(targets, func(t cachedTarget) bool { return t.involves(e) })
	})
	writes := targets[len(targets)-1].workload == "put"
	return s.withField(sp.on(engines...), writes, func(f field) error {
		for _, t := range targets {
			results, err := s.measure(f.only(t.involves), s.job(sp, t.workload, gen.Zipf, cachedWorkers), nil)
			if err != nil {
				return err
			}
			for _, peer := range results[1:] {
				s.checkRatio(t.rowName(keys), results[0], peer, atLeast, allowance*t.ratios[peer.Spec.Engine])
			}
		}
		return nil
	})
}

// coldRow compares bftree with Pebble. Without a ratio it only reports.
func (s *session) coldRow(workload string, ratio, deviceBytes float64) row {
	name := "cold-" + workload
	return row{name, func() error {
		sp := s.coldSpec(coldRecords)
		results, err := s.compare(sp.on(store.BfTree, store.Pebble), s.job(sp, workload, gen.Zipf, coldWorkers))
		if err != nil {
			return err
		}
		floor, ceiling := atLeast, atMost
		if ratio == 0 {
			floor, ceiling = reported, reported
		}
		ours := results[0]
		s.checkRatio(name, ours, results[1], floor, ratio)
		s.check(name, "device bytes an operation", ours.deviceBytes(), ceiling, deviceBytes)
		s.checkMemory(name, "cache full", sp, ours.Footprint)
		if workload == "put" {
			s.check(name, "% of puts slower than 50 µs", 100*ours.SlowShare, reported, 0)
		}
		return nil
	}}
}

// checkGetMany holds the leaves that GetMany reads a second against fio's reads.
// Counting keys instead would credit the cache's hits to the ring.
func (s *session) checkGetMany() error {
	const name = "getmany"
	sp := s.coldSpec(coldRecords)
	specs := []spec{sp, sp.variant("IOSyscall", func(sp *spec) { sp.IO = bftree.IOSyscall })}
	job := s.job(sp, name, gen.Uniform, 1)
	return s.withField(specs, false, func(f field) error {
		var fioRates []float64
		outsider := func() error {
			rate, err := fioRate(f[0].dir, job.Duration)
			fioRates = append(fioRates, rate)
			return err
		}
		if _, err := exec.LookPath("fio"); err != nil {
			outsider = nil
			s.check(name, "no comparison with fio, which is not on PATH", 0, reported, 0)
		}
		results, err := s.measure(f, job, outsider)
		if err != nil {
			return err
		}
		if outsider != nil {
			s.check(name, "fio's reads a second", median(fioRates), reported, 0)
			s.check(name, "leaf reads a second ÷ fio", results[0].Rate*results[0].PageReads/median(fioRates), atLeast, 0.8)
		}
		s.checkRatio(name, results[0], results[1], above, 1)
		return nil
	})
}

// fioRate returns fio's random direct reads a second on the largest file in dir.
func fioRate(dir string, duration time.Duration) (float64, error) {
	var largest string
	var size int64
	if err := osstat.EachFile(dir, func(path string, info fs.FileInfo) error {
		if info.Size() > size {
			largest, size = path, info.Size()
		}
		return nil
	}); err != nil {
		return 0, err
	}
	cmd := exec.Command("fio", "--name=leaves", "--readonly", "--filename="+strings.ReplaceAll(largest, ":", `\:`),
		"--rw=randread", "--bs=4k", "--direct=1", "--ioengine=io_uring", fmt.Sprint("--iodepth=", drive.BatchSize),
		"--norandommap", "--randrepeat=0", "--time_based", fmt.Sprintf("--runtime=%dms", max(duration.Milliseconds(), 1)), "--output-format=json")
	cmd.Stderr = os.Stderr
	text, err := cmd.Output()
	if err != nil {
		return 0, fmt.Errorf("fio: %w", err)
	}
	var output struct {
		Jobs []struct{ Read struct{ IOPS float64 } }
	}
	if err := json.Unmarshal(text, &output); err != nil {
		return 0, fmt.Errorf("fio's output: %w", err)
	}
	if len(output.Jobs) != 1 || output.Jobs[0].Read.IOPS == 0 {
		return 0, errors.New("fio reported no reads")
	}
	return output.Jobs[0].Read.IOPS, nil
}

func (s *session) checkFullScan() error {
	const name = "fullscan"
	sp := s.coldSpec(coldRecords)
	sp.Order = loadRandom
	// A round is a whole scan, long enough to need fewer repeats.
	defer func(rounds int) { s.rounds = rounds }(s.rounds)
	s.rounds = min(s.rounds, 3)
	specs := []spec{sp, sp.variant("without read-ahead", func(sp *spec) { sp.Off.ReadAhead = true })}
	results, err := s.compare(specs, s.job(sp, name, gen.Uniform, 1))
	if err != nil {
		return err
	}
	s.checkRatio(name, results[0], results[1], atLeast, 2)
	return nil
}
