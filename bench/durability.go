package main

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/osstat"
	"github.com/gobftree/go-bftree/bench/internal/store"
	"github.com/gobftree/go-bftree/bftree"
)

const (
	cutRecords    = 10 * million
	defaultBudget = 256 * mebibyte // bftree's
)

func runDurability(args []string) error {
	s := newSession("durability", pace{rounds: 5, duration: time.Second})
	return s.runRows(args, []row{{"sync", s.checkSyncLog}, {"async", s.checkAsyncLog}, {"cut", s.checkCuts}})
}

func (s *session) checkSyncLog() error {
	sp := s.cachedSpec(million)
	// Pebble syncs faster once it overwrites old logs in place of growing new ones,
	// as it does in any long run. A rewrite through small memtables gets it there.
	sp.Durability, sp.MemTable = bftree.SyncLog, 16*mebibyte
	return s.withField(sp.on(store.BfTree, store.Pebble), true, func(f field) error {
		if _, err := callRewrite.call(f[1], none{}); err != nil {
			return err
		}
		for _, writers := range []int{1, 64} {
			results, err := s.measure(f, s.job(sp, "put", gen.Zipf, writers), nil)
			if err != nil {
				return err
			}
			s.check("sync", fmt.Sprintf("rate ÷ pebble, writers: %d", writers), results[0].Rate/results[1].Rate, atLeast, 1)
		}
		return nil
	})
}

func (s *session) checkAsyncLog() error {
	sp := s.cachedSpec(cachedRecords)
	specs := []spec{
		sp.variant("AsyncLog", func(sp *spec) { sp.Durability = bftree.AsyncLog }),
		sp.variant("NoLog", func(*spec) {}),
	}
	results, err := s.compare(specs, s.job(sp, "put", gen.Zipf, cachedWorkers))
	if err != nil {
		return err
	}
	s.checkRatio("async", results[0], results[1], atLeast, 0.5)
	return nil
}

func (s *session) checkCuts() error {
	const name = "cut"
	sp := s.coldSpec(cutRecords)
	// AsyncLog, so that a checkpoint also has a log to rotate.
	sp.Cache, sp.Direct, sp.Durability = max(defaultBudget/int64(s.shrink), minBudget), false, bftree.AsyncLog
	// Only the measured checkpoints run.
	sp.Tuning.CheckpointLogSize, sp.Tuning.CheckpointFrozenSize = maxBytes, maxBytes
	return s.withField([]spec{sp}, true, func(f field) error {
		progress("taking snapshots and checkpoints beside a writer")
		times, err := callTimeCuts.call(f[0], s.rounds)
		if err != nil {
			return err
		}
		s.check(name, "Snapshot, median ms", median(times.Snapshots), atMost, 1)
		s.check(name, "Snapshot, longest ms", slices.Max(times.Snapshots), reported, 0)
		s.check(name, "Checkpoint, median ms", median(times.Checkpoints), reported, 0)
		s.check(name, "longest Put during a checkpoint, median ms", median(times.Pauses), atMost, 5)
		s.check(name, "longest Put during any checkpoint, ms", slices.Max(times.Pauses), reported, 0)
		s.check(name, "longest Put in as long without one, median ms", median(times.Controls), reported, 0)
		open, err := callReopen.call(f[0], none{})
		if err != nil {
			return err
		}
		s.check(name, "clean Open, MiB read", float64(open.DeviceRead)/mebibyte, atMost, float64(sp.Cache+sp.rawBytes()/50)/mebibyte)
		s.check(name, "clean Open, ms", inMilliseconds(open.Elapsed), reported, 0)
		return nil
	})
}

var (
	callTimeCuts = newMethod("time cuts", (*host).timeCuts)
	callReopen   = newMethod("reopen", (*host).reopen)
	callRewrite  = newMethod("rewrite", (*host).rewrite)
)

func (h *host) rewrite(none) (none, error) { return none{}, h.store.Load(h.data.Shuffled(1)) }

func inMilliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// cutTimes are in milliseconds.
type cutTimes struct {
	Snapshots   []float64
	Checkpoints []float64
	Pauses      []float64 // the longest Put during each checkpoint
	Controls    []float64 // the longest Put in as long a time afterwards
}

func (h *host) timeCuts(rounds int) (times cutTimes, err error) {
	const snapshotsEachRound = 20
	tree := h.tree()
	// Dirty records all over the store give each checkpoint real work.
	if _, err := h.driver.Run(drive.Job{Workload: "put", Dist: gen.Uniform, Workers: 2, Steps: h.data.Records / 10}); err != nil {
		return times, err
	}
	random := gen.NewRand(^h.spec.Seed)
	for range rounds {
		pause, took, checkpointErr := h.besideWriter(&random, tree.Checkpoint)
		control, _, controlErr := h.besideWriter(&random, func() error {
			time.Sleep(took)
			return nil
		})
		_, _, snapshotErr := h.besideWriter(&random, func() error {
			for range snapshotsEachRound {
				time.Sleep(time.Millisecond)
				start := time.Now()
				snapshot, err := tree.Snapshot()
				times.Snapshots = append(times.Snapshots, inMilliseconds(time.Since(start)))
				if err != nil {
					return err
				}
				if err := snapshot.Close(); err != nil {
					return err
				}
			}
			return nil
		})
		if err := errors.Join(checkpointErr, controlErr, snapshotErr); err != nil {
			return times, err
		}
		times.Checkpoints = append(times.Checkpoints, inMilliseconds(took))
		times.Pauses = append(times.Pauses, inMilliseconds(pause))
		times.Controls = append(times.Controls, inMilliseconds(control))
	}
	return times, nil
}

// besideWriter runs work while another goroutine puts without rest. It returns
// the longest of those puts, and the time of work.
func (h *host) besideWriter(random *gen.Rand, work func() error) (longest, took time.Duration, err error) {
	var stop atomic.Bool
	running, stopped := make(chan none), make(chan error)
	go func() {
		chooser := gen.NewChooser(gen.Zipf, h.data.Records)
		var key, value []byte
		var err error
		close(running)
		for err == nil && !stop.Load() {
			id := chooser.Next(random)
			key = h.data.AppendKey(key[:0], id)
			value = h.data.AppendValue(value[:0], key, id, random.Uint64())
			start := time.Now()
			err = h.store.Put(key, value)
			longest = max(longest, time.Since(start))
		}
		stopped <- err
	}()
	<-running
	start := time.Now()
	err = work()
	took = time.Since(start)
	stop.Store(true)
	err = errors.Join(err, <-stopped)
	return longest, took, err
}

// reopen closes the store, and measures an Open that finds nothing in the page cache.
func (h *host) reopen(none) (drive.Round, error) {
	if err := errors.Join(h.store.Close(), osstat.Flush(h.dir, true)); err != nil {
		return drive.Round{}, err
	}
	return drive.Measure(func() error {
		_, err := h.open(openRequest{h.spec, h.dir})
		return err
	})
}
