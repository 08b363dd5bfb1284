package main

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/store"
)

// BenchmarkCached serves benchstat: a million cached records, Zipf draws, and as
// many workers as -cpu says. Unlike the commands, it runs all engines in one process.
func BenchmarkCached(b *testing.B) {
	for _, engine := range store.Engines {
		for _, keys := range []gen.KeyKind{gen.Binary, gen.Text} {
			b.Run(fmt.Sprintf("engine=%s/keys=%s", engine, keys), func(b *testing.B) {
				sp := newSession("", pace{}).cachedSpec(million)
				sp.Engine, sp.Keys = engine, keys
				benchmarkWorkloads(b, filledHost(b, sp))
			})
		}
	}
}

func filledHost(b *testing.B, sp spec) *host {
	must := func(_ none, err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	h := new(host)
	must(h.open(openRequest{sp, b.TempDir()}))
	b.Cleanup(func() { must(none{}, h.store.Close()) })
	must(none{}, h.store.BulkLoad(h.data.Ascending()))
	must(h.fill(none{}))
	return h
}

func benchmarkWorkloads(b *testing.B, h *host) {
	for _, workload := range []string{"get", "scan", "absent", "put", "ycsb-a"} {
		job := drive.Job{Workload: workload, Dist: gen.Zipf}
		if !canRun(h.spec.Engine, job) {
			continue
		}
		b.Run("workload="+workload, func(b *testing.B) {
			b.ReportAllocs()
			job.Workers = runtime.GOMAXPROCS(0)
			job.Steps = uint64(b.N/job.Workers + 1)
			if _, err := h.run(job); err != nil {
				b.Fatal(err)
			}
		})
	}
}
