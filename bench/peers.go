package main

import (
	"cmp"
	"errors"
	"flag"
	"slices"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/store"
	"github.com/gobftree/go-bftree/bftree"
)

// loadPrefix and a loadOrder name a workload that loads an empty store.
const loadPrefix = "load-"

var (
	quickWorkloads = []string{"get", "scan", "put", "50/50"}
	fullWorkloads  = []string{
		"get", "absent", "scan", "put", "50/50", "ycsb-a", "ycsb-b", "ycsb-c", "ycsb-d", "ycsb-e", "ycsb-f",
		"load-bulk", "load-ascending", "load-random",
	}
	quickPace = pace{rounds: 3, duration: 250 * time.Millisecond, warm: 4 * time.Second}
	fullPace  = pace{rounds: 5, duration: 600 * time.Millisecond, warm: 20 * time.Second}
)

// A selection is what the peers command was asked to run: every combination of
// its lists. Zero fields take the setting's defaults.
type selection struct {
	*session
	full       bool
	settings   []setting
	engines    []store.Engine
	workloads  []string
	keys       []gen.KeyKind
	dists      []gen.Distribution
	workers    []int
	records    uint64
	cache      int64
	valueSize  int
	order      loadOrder
	durability bftree.Durability
}

func runPeers(args []string) error {
	s := &selection{
		session: newSession("peers", quickPace), settings: []setting{cached, cold}, engines: store.Engines,
		keys: []gen.KeyKind{gen.Binary}, dists: []gen.Distribution{gen.Zipf},
		valueSize: gen.MinValueSize, order: loadBulk, durability: bftree.NoLog,
	}
	s.defineFlags()
	return s.run(args, func() error {
		s.applyFull()
		for _, where := range s.settings {
			for _, keys := range s.keys {
				if err := s.runSetting(s.specFor(where, keys)); err != nil {
					return err
				}
			}
		}
		if len(s.report.Results) == 0 {
			return errors.New("none of these engines can run these workloads in this setting")
		}
		return nil
	})
}

func (s *selection) defineFlags() {
	workloads := []string{"load-bulk", "load-ascending", "load-random"}
	for _, load := range drive.Workloads {
		workloads = append(workloads, load.Name)
	}
	f := s.flags
	f.BoolVar(&s.full, "full", false, "the stated sizes, all workloads and longer rounds, where no other flag says otherwise")
	f.Func("setting", "`list` of cached, cold (default both)", parseList(&s.settings, oneOf(cached, cold)))
	f.Func("engines", "`list` of bftree, bftree-lru, map, sync.Map, btree, bbolt, pebble, badger (default all)",
		parseList(&s.engines, oneOf(store.Engines...)))
	f.Func("workloads", "`list` of "+strings.Join(workloads, ", "), parseList(&s.workloads, oneOf(workloads...)))
	f.Func("keys", "`list` of binary (default), text", parseList(&s.keys, oneOf(gen.Binary, gen.Text)))
	f.Func("dist", "`list` of zipf (default), uniform, rangehot, hotset",
		parseList(&s.dists, oneOf(gen.Zipf, gen.Uniform, gen.RangeHot, gen.HotSet)))
	f.Func("workers", "`list` of counts of goroutines (default 2 cached, 16 cold)", parseList(&s.workers, between(1, 1024)))
	f.Func("records", "`number` of records (default 1M; with -full 5M cached, 4M cold)", parseOne(&s.records, between[uint64](1000, gen.MaxRecords)))
	f.Func("cache", "memory for each engine, in `bytes` (default 1GiB cached, 32MiB for each 4M records cold)",
		parseOne(&s.cache, between(minBudget, maxBytes)))
	f.Func("value", "size of a value, in `bytes` (default 16)", parseOne(&s.valueSize, between(gen.MinValueSize, mebibyte)))
	f.Func("load", "`order` in which stores are loaded beforehand: bulk (default), ascending or random",
		parseOne(&s.order, oneOf(loadBulk, loadAscending, loadRandom)))
	f.Func("durability", "`mode`: nolog (default), async or sync", parseOne(&s.durability, byName(map[string]bftree.Durability{
		"nolog": bftree.NoLog, "async": bftree.AsyncLog, "sync": bftree.SyncLog,
	})))
}

// applyFull fills in the defaults that depend on -full.
func (s *selection) applyFull() {
	workloads := quickWorkloads
	if s.full {
		given := s.pace
		s.pace, workloads = fullPace, fullWorkloads
		s.flags.Visit(func(f *flag.Flag) {
			switch f.Name {
			case "rounds":
				s.rounds = given.rounds
			case "duration":
				s.duration = given.duration
			case "warm":
				s.warm = given.warm
			}
		})
	}
	if s.workloads == nil {
		s.workloads = workloads
	}
}

func (s *selection) specFor(where setting, keys gen.KeyKind) spec {
	build, records := s.cachedSpec, uint64(cachedRecords)
	if where == cold {
		build, records = s.coldSpec, coldRecords
	}
	if !s.full {
		records = million
	}
	sp := build(cmp.Or(s.records, records))
	sp.Keys, sp.ValueSize, sp.Order, sp.Durability = keys, s.valueSize, s.order, s.durability
	sp.Cache = cmp.Or(s.cache, sp.Cache)
	return sp
}

// runSetting gives each cold job new processes, so that none inherits a cache
// shaped by another. Cached jobs share theirs.
func (s *selection) runSetting(sp spec) error {
	engines := slices.DeleteFunc(slices.Clone(s.engines), func(e store.Engine) bool {
		// With everything cached, a policy of eviction has nothing to show.
		return sp.Setting == cold && !e.Budgeted() || sp.Setting == cached && e == store.LRU
	})
	jobs := s.jobsFor(sp)
	groups := slices.Chunk(jobs, 1)
	if sp.Setting == cached {
		groups = slices.Chunk(jobs, len(jobs)+1)
	}
	for group := range groups {
		if err := s.runJobs(sp, engines, group); err != nil {
			return err
		}
	}
	for _, name := range s.workloads {
		if order, ok := strings.CutPrefix(name, loadPrefix); ok {
			sp.Order = loadOrder(order)
			if _, err := s.compareLoads(sp.on(engines...)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *selection) jobsFor(sp spec) (jobs []drive.Job) {
	workers := s.workers
	if workers == nil {
		workers = map[setting][]int{cached: {cachedWorkers}, cold: {coldWorkers}}[sp.Setting]
	}
	for _, load := range drive.Workloads {
		if !slices.Contains(s.workloads, load.Name) {
			continue
		}
		for _, dist := range s.dists {
			for _, count := range workers {
				jobs = append(jobs, s.job(sp, load.Name, dist, count))
			}
		}
	}
	return jobs
}

// runJobs runs jobs in one process for each engine that can do any of them.
func (s *session) runJobs(sp spec, engines []store.Engine, jobs []drive.Job) error {
	engines = slices.DeleteFunc(slices.Clone(engines), func(e store.Engine) bool {
		return !slices.ContainsFunc(jobs, func(job drive.Job) bool { return canRun(e, job) })
	})
	writes := slices.ContainsFunc(jobs, func(job drive.Job) bool { return workloadOf(job).Writes() })
	return s.withField(sp.on(engines...), writes, func(f field) error {
		for _, job := range jobs {
			if _, err := s.measure(f.only(func(e store.Engine) bool { return canRun(e, job) }), job, nil); err != nil {
				return err
			}
		}
		return nil
	})
}

func canRun(e store.Engine, job drive.Job) bool {
	if workloadOf(job).Batches() {
		return e == store.BfTree || e == store.LRU
	}
	return e.Ordered() || !workloadOf(job).Scans()
}
