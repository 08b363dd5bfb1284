package wal

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// promise is what a crash must leave: a prefix of records, at least durable long.
type promise struct {
	first   Number // the log at which a replay starts, or zero if no log is to be replayed
	records [][]byte
	durable int
}

// run is a store's life on a simulated disk. Its promise holds at every call.
type run struct {
	promise
	disk   *simdisk.Disk
	config Config
	random *rand.Rand
	log    *Log
}

func newRun(t *testing.T, disk *simdisk.Disk, p promise, seed uint64) *run {
	t.Helper()
	p.records = slices.Clone(p.records)
	return &run{promise: p, disk: disk, config: configOn(t, disk), random: rand.New(rand.NewPCG(seed, 1))}
}

// open does what a store does: it recovers the old logs, and starts a log under a new id.
func (r *run) open() (err error) {
	if err := r.recoverLogs(); err != nil {
		return err
	}
	r.config.Store++
	r.log, err = Create(r.config)
	if err != nil {
		return err
	}
	r.first, err = r.log.Rotate() // The log is empty, so this only names it.
	if err != nil {
		return err
	}
	return r.log.RemoveBefore(r.first)
}

// recoverLogs replays the logs and removes them. It fails if the promise is broken.
func (r *run) recoverLogs() error {
	if r.first == 0 {
		return nil
	}
	got, _, err := replay(r.config, r.first)
	if err != nil {
		return err
	}
	if !isPrefix(got, r.records) || len(got) < r.durable {
		return fmt.Errorf("replayed %d records, want a prefix of %d to %d", len(got), r.durable, len(r.records))
	}
	r.promise = promise{} // Here a store saves the records in a checkpoint that names no log.
	return RemoveAll(r.config)
}

func (r *run) append() error {
	r.records = append(r.records, randomBytes(r.random, 1+r.random.IntN(1<<r.random.IntN(12))))
	_, err := r.log.Append(r.records[len(r.records)-1])
	return err
}

// spill writes without a sync, as a full buffer does.
func (r *run) spill() error {
	r.records = append(r.records, randomBytes(r.random, 1+r.random.IntN(1500)))
	r.log.writeTurn.Lock()
	defer r.log.writeTurn.Unlock()
	parts := r.records[len(r.records)-1:]
	_, err := r.log.appendPastBuffer(parts, len(parts[0]))
	return err
}

func (r *run) step() (err error) {
	switch r.random.IntN(10) {
	default:
		return r.append()
	case 0, 1:
		return r.spill()
	case 2, 3:
		err = r.log.Sync()
	case 4:
		_, err = r.log.Rotate()
	case 5:
		var n Number
		if n, err = r.log.Rotate(); err == nil {
			r.promise = promise{first: n}
			err = r.log.RemoveBefore(n)
		}
	}
	if err == nil {
		r.durable = len(r.records)
	}
	return err
}

// live opens the store, works and closes it, up to the first error.
func (r *run) live(steps int) error {
	r.log = nil
	err := r.open()
	for i := 0; i < steps && err == nil; i++ {
		err = r.step()
	}
	if r.log == nil {
		return err
	}
	if err = errors.Join(err, r.log.Close()); err == nil {
		r.durable = len(r.records)
	}
	return err
}

// crash is a disk and what it owes.
type crash struct {
	promise
	disk  *simdisk.Disk
	store uint64
	story string
}

func (r *run) crashes(story string) []crash {
	p := r.promise
	p.records = slices.Clip(p.records)
	return []crash{
		{p, r.disk.PowerCut(), r.config.Store, story + ", power cut"},
		{p, r.disk.Kill(), r.config.Store, story + ", kill"},
	}
}

// survive lives on c's disk, and returns a crash of each kind at every call.
func (c crash) survive(t *testing.T, seed uint64, steps int) (next []crash) {
	t.Helper()
	r := newRun(t, c.disk, c.promise, seed)
	r.config.Store = c.store
	r.disk.Observe(func(call simdisk.Call) {
		if call.Op.Mutates() && steps > 0 {
			next = append(next, r.crashes(c.story+"; before "+call.String())...)
		}
	})
	if err := r.live(steps); err != nil {
		t.Fatalf("%s: %v", c.story, err)
	}
	if handles := r.disk.Counts().OpenHandles; handles != 0 {
		t.Fatalf("%s: %d files left open", c.story, handles)
	}
	return append(next, r.crashes(c.story+"; at the end")...)
}

func TestCrashAtEveryCallTwice(t *testing.T) {
	for seed := range uint64(8) {
		start := crash{disk: simdisk.New(seed), story: fmt.Sprintf("seed %d", seed)}
		for i, once := range start.survive(t, seed, 30) {
			for _, twice := range once.survive(t, seed<<32+uint64(i)+1, 4) {
				twice.survive(t, ^seed, 0)
			}
		}
	}
}

// While Rotate syncs the old log, others write to the new one. A crash may then
// keep those records and lose earlier ones.
func TestCrashWhileTwoLogsAreUnsynced(t *testing.T) {
	orphans := 0
	for seed := range uint64(100) {
		r := newRun(t, simdisk.New(seed), promise{}, seed)
		must(t, errors.Join(r.open(), r.append(), r.log.Sync(), r.spill()))
		r.durable = 1
		var crashes []crash
		r.disk.Observe(func(call simdisk.Call) {
			if call.Op == simdisk.OpSync && r.log.writer.number == 2 && crashes == nil {
				must(t, errors.Join(r.spill(), r.spill()))
				crashes = r.crashes(fmt.Sprintf("seed %d", seed))
			}
		})
		_, err := r.log.Rotate()
		must(t, errors.Join(err, r.log.Close()))

		cut := Config{FS: crashes[0].disk, Dir: r.config.Dir, Store: r.config.Store}
		if _, tail, _ := replay(cut, 1); !tail.previous.hasEndMarker && len(readLog(t, cut, 2)) > headerSize {
			orphans++
		}
		for _, once := range crashes {
			for _, twice := range once.survive(t, seed, 2) {
				twice.survive(t, seed, 0)
			}
		}
	}
	if orphans == 0 {
		t.Fatal("no crash kept records after a log without an end marker")
	}
}

func TestFailEveryCall(t *testing.T) {
	for seed := range uint64(20) {
		for n, failed := 1, true; failed; n++ {
			r := newRun(t, simdisk.New(seed<<32+uint64(n)), promise{}, seed)
			r.disk.Fail(n, simdisk.Once)
			err := r.live(15)
			if err == nil {
				err = r.live(5)
			}
			var call simdisk.Call
			call, failed = r.disk.Heal()
			story := fmt.Sprintf("seed %d, call %d (%v) fails", seed, n, call)
			if failed != errors.Is(err, simdisk.ErrInjected) || r.disk.Counts().OpenHandles != 0 {
				t.Fatalf("%s: error %v, %d files open", story, err, r.disk.Counts().OpenHandles)
			}
			for _, once := range r.crashes(story) {
				for _, twice := range once.survive(t, seed+1, 0) {
					twice.survive(t, seed+2, 0)
				}
			}
		}
	}
}
