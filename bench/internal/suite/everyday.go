package suite

import (
	"fmt"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/adapter"
	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/harness"
	"github.com/gobftree/go-bftree/bench/internal/parse"
	"github.com/gobftree/go-bftree/bench/internal/report"
	"github.com/gobftree/go-bftree/bench/internal/spec"
)

// A shape is the records and the cache that some rows share.
type shape struct {
	name      string
	keys      gen.KeyKind
	valueSize int
	cache     int64
	rows      []everydayRow // those that write come last
	// snappy also runs Pebble and RocksDB with compression, which slows their reads but may speed their writes.
	snappy bool
}

// An everydayRow is a job, and the least ratios of bftree's rate to its peers'.
type everydayRow struct {
	name   string
	job    drive.Job // zero for a load
	ratios ratios
}

type ratios = map[adapter.Engine]float64

// best stands for the fastest peer.
const best adapter.Engine = "the best peer"

var (
	getJob   = drive.Job{Workload: "get", Dist: gen.Uniform, Workers: 2}
	rangeJob = drive.Job{Workload: "range", Dist: gen.Uniform, Workers: 2}
	viewJob  = drive.Job{Workload: "view", Dist: gen.Hot1000, Workers: 2}
	putJob   = drive.Job{Workload: "put", Dist: gen.Uniform, Workers: 1, TimeAll: true}
	batchJob = drive.Job{Workload: "batch-1000", Dist: gen.Uniform, Workers: 1}

	uncachedRows = []everydayRow{
		{"load", drive.Job{}, ratios{best: 1.1}},
		{"get", getJob, ratios{adapter.Bolt: 1, adapter.RocksDB: 2.5}},
		{"range", rangeJob, ratios{adapter.Bolt: 0.7}},
		{"view", viewJob, nil},
		{"put", putJob, ratios{best: 1.3}},
		{"batch-10", drive.Job{Workload: "batch-10", Dist: gen.Uniform, Workers: manyWorkers}, ratios{best: 1.3}},
		{"batch-1000", batchJob, ratios{best: 1}},
		{"get-batches", getBesideBatches, nil},
	}

	shapes = []shape{
		{name: "hash", keys: gen.Hash, valueSize: 150, cache: smallCache, rows: uncachedRows},
		{name: "json", keys: gen.JSON, valueSize: gen.OrderSize, cache: smallCache, rows: uncachedRows, snappy: true},
		{name: "json3k", keys: gen.JSON, valueSize: 2700, cache: smallCache, rows: []everydayRow{{"get", getJob, nil}, {"range", rangeJob, nil}}},
		{name: "json-cached", keys: gen.JSON, valueSize: gen.OrderSize, cache: largeCache, rows: []everydayRow{
			{"get", getJob, ratios{adapter.LMDB: 1.8}}, {"range", rangeJob, ratios{adapter.LMDB: 1.5}}, {"view", viewJob, ratios{adapter.LMDB: 1}},
		}},
		{name: "files-cached", keys: gen.Files, cache: defaultBudget, rows: []everydayRow{
			{"get", getJob, ratios{best: 1}}, {"range", rangeJob, ratios{adapter.Bolt: 0.6}},
		}},
	}
)

type everyday struct {
	*harness.Runner
	peers []adapter.Engine
}

// Everyday measures the stores as most programs use them: bftree with its defaults, every write
// durable, and free memory beside the cache.
func Everyday(args []string) error {
	e := &everyday{
		harness.NewRunner("everyday", harness.Timing{Rounds: 5, Duration: 500 * time.Millisecond}),
		adapter.Built(adapter.Pebble, adapter.Bolt, adapter.Badger, adapter.LMDB, adapter.RocksDB),
	}
	e.Flags.Func("peers", fmt.Sprintf("`list` of %v (default all)", e.peers), parse.List(&e.peers, parse.OneOf(e.peers...)))
	var rows []harness.Row
	for _, s := range shapes {
		for _, row := range s.rows {
			row.name = s.name + "-" + row.name
			rows = append(rows, harness.Row{Name: row.name, Run: func(*harness.Runner) error { return e.run(s, row) }})
		}
	}
	return e.RunRows(args, rows)
}

func (s shape) spec(r *harness.Runner) (spec.Spec, error) {
	sp := r.JSONSpec(s.cache)
	if sp.Keys, sp.ValueSize = s.keys, s.valueSize; s.keys != gen.Files {
		sp.Records = r.RecordsIn(spec.EverydayBytes, sp)
		return sp, nil
	}
	count, err := gen.CountFiles()
	sp.Records = min(count, max(count/r.Shrink, 200))
	return sp, err
}

func (e *everyday) run(s shape, row everydayRow) error {
	sp, err := s.spec(e.Runner)
	if err != nil {
		return err
	}
	results, err := e.measure(e.withPeers(s, sp), row.job)
	if err != nil {
		return err
	}
	for _, peer := range results[1:] {
		if ratio := row.ratios[peer.Spec.Engine]; ratio > 0 {
			e.CheckRatio(row.name, results[0], peer, report.AtLeast, ratio)
		}
	}
	must := report.Reported
	if row.ratios[best] > 0 {
		must = report.AtLeast
	}
	e.Check(row.name, "rate ÷ "+string(best), results[0].Rate/bestRate(results[1:]), must, row.ratios[best])
	return nil
}

// withPeers returns sp for bftree and each peer.
func (e *everyday) withPeers(s shape, sp spec.Spec) []spec.Spec {
	specs := sp.ForEngines(append([]adapter.Engine{adapter.BfTree}, e.peers...)...)
	for _, peer := range specs[1:] {
		if s.snappy && (peer.Engine == adapter.Pebble || peer.Engine == adapter.RocksDB) {
			specs = append(specs, withSnappy(peer))
		}
	}
	return specs
}

func withSnappy(peer spec.Spec) spec.Spec {
	return peer.Variant("with Snappy", func(sp *spec.Spec) { sp.Compress = true })
}

func (e *everyday) measure(specs []spec.Spec, job drive.Job) ([]report.Result, error) {
	if job == (drive.Job{}) {
		return e.measureLoads(specs)
	}
	return measureShared(e.Runner, specs, job)
}

// measureShared runs a job on stores that stay open for the next row.
func measureShared(r *harness.Runner, specs []spec.Spec, job drive.Job) ([]report.Result, error) {
	g, err := r.SharedGroup(specs)
	if err != nil {
		return nil, err
	}
	// A round of batches spans a checkpoint or a compaction.
	if job.Duration = r.Duration; job.Mix().Writes() && job.Workload != "put" {
		job.Duration *= 3
	}
	return r.Measure(g, job, nil)
}

// measureLoads loads the B+trees only once, since they take several times as long as the others.
func (e *everyday) measureLoads(specs []spec.Spec) ([]report.Result, error) {
	defer func(rounds int) { e.Rounds = rounds }(e.Rounds)
	isSlow := func(sp spec.Spec) bool { return sp.Engine == adapter.Bolt || sp.Engine == adapter.LMDB }
	e.Rounds = min(e.Rounds, 3)
	fast, err := e.CompareLoads(slices.DeleteFunc(slices.Clone(specs), isSlow))
	if err != nil {
		return nil, err
	}
	e.Rounds = 1
	slow, err := e.CompareLoads(slices.DeleteFunc(specs, func(sp spec.Spec) bool { return !isSlow(sp) }))
	return append(fast, slow...), err
}
