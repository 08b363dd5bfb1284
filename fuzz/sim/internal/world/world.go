// Package world is one run of the simulator: a store on a simulated disk, its clients and its faults.
//
// A run is a few lives. In each, the store is opened, clients use it at once, and it is closed or
// crashes. The next life starts from what is left on the disk. The last one empties the store, and
// looks for waste.
//
// Clients share nothing that changes but the store, the disk and type faults. Anything more would
// order them in the eyes of the race detector, and hide races of the engine.
package world

import (
	cryptorand "crypto/rand"
	"fmt"
	"hash/crc32"
	"math/rand/v2"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/scheduler"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

type world struct {
	*scheduler.Scheduler
	plan   *plan
	g      *workload.Generator // the root client's
	result report.Result
}

// Run runs a seed. It needs a checked build, and only one run may be in progress.
func Run(request report.Request) report.Result {
	w := &world{Scheduler: scheduler.New(request), g: workload.NewGenerator(uint64(request.Seed))}
	w.result = report.Result{Seed: request.Seed, Reached: map[string]uint64{}}
	w.plan = drawPlan(w.g)
	cryptorand.Reader = seededReader{}

	result := report.Result{Seed: request.Seed}
	failure := w.Run(w.liveAll)
	// After a failure the root task has not ended, so the race detector would object to this read.
	if failure == nil || request.TraceTo != 0 {
		result = w.result
	}
	if failure != nil {
		result.Findings, result.Aborted = append(result.Findings, *failure), true
	}
	w.Finish(&result)
	return result
}

// seededReader gives an encrypted store its salts.
type seededReader struct{}

func (seededReader) Read(buffer []byte) (int, error) {
	source := rand.NewPCG(sched.Random.Uint64(), 0)
	for i := range buffer {
		buffer[i] = byte(source.Uint64())
	}
	return len(buffer), nil
}

// liveAll is the root task.
func (w *world) liveAll() {
	w.Name("root")
	w.result.Plan = append(w.result.Plan, w.plan.String())
	first := w.newLife(simdisk.New(w.g.Uint64()))
	if !first.open(new(history.Call)) {
		w.record(first)
		return
	}
	for l, number := first, 1; l != nil; number++ {
		next := l.live(number, number == w.plan.lives)
		w.record(l)
		l = next
	}
}

// record checks a life that has ended, and adds it to the result.
func (w *world) record(l *life) {
	root := l.root
	l.history.Calls, l.history.ClockJumps = root.calls, root.clockJumps
	var checker history.Checker
	checker.Check(&l.history)
	w.result.Findings = append(w.result.Findings, append(root.findings, checker.Findings...)...)
	w.result.Reached["searches for an order"] += checker.Searches
	w.result.Reached["searches undecided"] += checker.Undecided
	w.result.Reached["calls"] += uint64(len(root.calls))
	for _, event := range root.events {
		w.result.Reached[event]++
	}
	for _, call := range root.calls {
		w.Answer(hashOf(call))
	}
}

func hashOf(call *history.Call) uint64 {
	sum := uint32(call.Outcome)
	for _, effect := range call.Effects {
		if read := effect.Read; read != nil {
			sum += uint32(read.Count)
			for key, value := range read.Found.All {
				sum = crc32.Update(crc32.Update(sum, crc32.IEEETable, key), crc32.IEEETable, value)
			}
		}
	}
	return uint64(sum)
}

// count adds what a store has done to the result, to show that runs reach the engine's rare paths.
func (w *world) count(stats bftree.Stats) {
	for name, count := range map[string]uint64{
		"splits": stats.Splits, "joins": stats.Joins, "merges": stats.Merges, "evictions": stats.Evictions,
		"index reads": stats.IndexReads, "conflicts": stats.Conflicts, "expired keys": stats.Expired,
		"checkpoints": stats.Checkpoints, "write stalls": stats.WriteStalls, "fast tier hits": stats.FastHits,
	} {
		w.result.Reached[name] += count
	}
}

func (w *world) describe(format string, arguments ...any) {
	w.result.Plan = append(w.result.Plan, fmt.Sprintf(format, arguments...))
}
