package main

import (
	"flag"
	"fmt"
	"math"
	"os"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/gen"
)

// tierSetup is the size of the tier experiment. Its proportions are those of the
// HotRAP paper: 200-byte records, a tenth of them fast and a hundredth in memory.
type tierSetup struct {
	parent   string
	data     gen.Data
	slowRate int // pages a second
	duration time.Duration
}

const (
	tierValueSize = 184
	fastToSlow    = 8 // the ratio of the devices' rates
	tierWorkers   = 16
	leastTierSize = 128 << 10 // of either cache
)

func (s *tierSetup) cacheSize() int64 { return max(s.data.RawBytes()/100, leastTierSize) }

func (s *tierSetup) fastSize() int64 { return max(s.data.RawBytes()/10, leastTierSize) }

func runTier(args []string) error {
	s, records := tierSetup{slowRate: 5000}, uint64(200_000)
	experiments := map[string]func() (*table, error){
		"reads":    func() (*table, error) { return s.compare(hotspotLoad, hotRangeLoad, uniformLoad) },
		"inserts":  func() (*table, error) { return s.compare(hotspotLoad.withInserts(25), hotspotLoad.withInserts(50)) },
		"updates":  func() (*table, error) { return s.compare(hotspotLoad.withUpdates(25), hotspotLoad.withUpdates(50)) },
		"overhead": s.measureOverhead,
		"shift":    s.followShift,
	}
	rows := []string{"reads", "inserts", "updates", "overhead", "shift"}
	flags := flag.NewFlagSet("tier", flag.ContinueOnError)
	flags.StringVar(&s.parent, "dir", os.TempDir(), "where to make the stores")
	flags.DurationVar(&s.duration, "duration", time.Second, "the length of a timed run")
	flags.Func("records", "`count` of records (default 200k)", parseOne(&records, between[uint64](1000, 1e9)))
	flags.Func("slow-rate", "`pages` a second of the slow device (default 5k)", parseOne(&s.slowRate, between(1, 1_000_000)))
	flags.Func("rows", "`list` of experiments: reads, inserts, updates, overhead, shift", parseList(&rows, oneOf(rows...)))
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 || s.duration <= 0 {
		return fmt.Errorf("tier takes only flags, and a positive -duration, not %q", args)
	}
	s.data = gen.NewData(records, gen.Binary, tierValueSize)
	fmt.Printf("%d records of %d bytes, %d KiB of memory, a fast tier of %d KiB.\n",
		records, s.data.RecordSize(), s.cacheSize()>>10, s.fastSize()>>10)
	for _, row := range rows {
		result, err := experiments[row]()
		if err != nil {
			return err
		}
		result.print()
	}
	return nil
}

var (
	hotspotLoad  = tierLoad{name: "hotspot-5%", hotspot: 1}
	hotRangeLoad = tierLoad{name: "hot range, scans", hotspot: 1, scan: true}
	uniformLoad  = tierLoad{name: "uniform"}
)

func (l tierLoad) withInserts(percent uint64) tierLoad {
	l.name, l.writePercent, l.insert = fmt.Sprintf("%s, %d%% inserts", l.name, percent), percent, true
	return l
}

func (l tierLoad) withUpdates(percent uint64) tierLoad {
	l.name, l.writePercent = fmt.Sprintf("%s, %d%% updates", l.name, percent), percent
	return l
}

// warmUp reads each hot record some twenty times at full speed, and then runs the
// whole mix for long enough to fill memory with its writes several times.
func (r *tierRig) warmUp(load tierLoad) error {
	reads, ops := load, r.data.Records
	if reads.writePercent = 0; load.scan {
		ops /= tierScanLength / 4
	}
	_, err := r.run(reads, tierWorkers, ops, 0)
	if err == nil && load.writePercent > 0 {
		_, err = r.run(load, tierWorkers, ops/4, 0)
	}
	return err
}

func (s *tierSetup) measure(load tierLoad, tiered bool) (result tierRun, err error) {
	err = s.withRig(tiered, func(r *tierRig) error {
		if err := r.warmUp(load); err != nil {
			return err
		}
		r.throttle(true)
		result, err = r.run(load, tierWorkers, math.MaxUint64, s.duration)
		return err
	})
	return result, err
}

func (s *tierSetup) compare(loads ...tierLoad) (*table, error) {
	t := newTable(fmt.Sprintf("Simulated devices of %d and %d pages a second, %d workers; without the tier → with it",
		s.slowRate, s.slowRate*fastToSlow, tierWorkers),
		"workload", "gets that read the slow device, %", "slow pages an op", "fast pages read + written", "op/s", "gain", "tier in use, %")
	for _, load := range loads {
		progress("%s", load.name)
		off, err := s.measure(load, false)
		if err != nil {
			return nil, err
		}
		on, err := s.measure(load, true)
		if err != nil {
			return nil, err
		}
		slowGets := change(off.slowPercent(), on.slowPercent())
		if load.scan {
			slowGets = ""
		}
		slowOff, _, _ := off.pages()
		slowOn, reads, writes := on.pages()
		t.add(load.name, slowGets, change(slowOff, slowOn), figure(reads)+" + "+figure(writes),
			change(off.rate(), on.rate()), figure(on.rate()/off.rate())+" ×", s.inUse(&on))
	}
	return t, nil
}

func change(from, to float64) string { return figure(from) + " → " + figure(to) }

func (s *tierSetup) inUse(run *tierRun) string {
	return figure(100 * float64(run.after.FastUsed) / float64(s.fastSize()))
}

// measureOverhead takes the worst case for the tier: uniform reads from the page
// cache, where no device hides its cost. Many short rounds in turn cancel drift.
func (s *tierSetup) measureOverhead() (*table, error) {
	const rounds = 100
	var rates [2][]float64
	var ratios []float64
	err := s.withRig(false, func(off *tierRig) error {
		return s.withRig(true, func(on *tierRig) error {
			for round := range rounds {
				for turn := range 2 {
					i := (round + turn) % 2
					run, err := [...]*tierRig{off, on}[i].run(uniformLoad, 1, math.MaxUint64, s.duration/25)
					if err != nil {
						return err
					}
					rates[i] = append(rates[i], run.rate())
				}
				ratios = append(ratios, rates[1][round]/rates[0][round])
			}
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	t := newTable("Uniform reads from the page cache, 1 worker, medians", "op/s without the tier → with it", "loss, %")
	t.add(change(median(rates[0]), median(rates[1])), figure(100*(1-median(ratios))))
	return t, nil
}

// followShift starts cold, and moves the hotspot twice.
func (s *tierSetup) followShift() (*table, error) {
	const steps = 10
	header := []string{"reads so far, in hot sets"}
	for step := range steps {
		header = append(header, fmt.Sprint((step+1)*2))
	}
	t := newTable("Gets that read the slow device, %, as the hotspot moves", append(header, "tier in use, %")...)
	phases := []tierLoad{{name: "from an empty tier", hotspot: 1}, {name: "after a move", hotspot: 2}, {name: "after another", hotspot: 3}}
	return t, s.withRig(true, func(r *tierRig) (err error) {
		for _, load := range phases {
			var run tierRun
			row := []string{load.name}
			for range steps {
				if run, err = r.run(load, tierWorkers, 2*s.data.Records/hotspots, 0); err != nil {
					return err
				}
				row = append(row, figure(run.slowPercent()))
			}
			t.add(append(row, s.inUse(&run))...)
		}
		return nil
	})
}
