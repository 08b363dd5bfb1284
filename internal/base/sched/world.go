package sched

import (
	"cmp"
	"iter"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"
)

// This file has what would differ from one run to the next, or from one machine to another.

// Now returns the wall clock, by which keys expire.
func Now() time.Time {
	if Simulated() {
		return scheduler.Now()
	}
	return time.Now()
}

// A Stopwatch measures the time since it was started, whatever is done to the wall clock.
type Stopwatch struct{ started time.Time }

// StartStopwatch returns a running stopwatch.
func StartStopwatch() Stopwatch { return Stopwatch{steady()} }

// Running reports whether s has been started.
func (s Stopwatch) Running() bool { return !s.started.IsZero() }

// Elapsed returns the time since the start.
func (s Stopwatch) Elapsed() time.Duration {
	if Simulated() {
		return scheduler.Steady().Sub(s.started)
	}
	return time.Since(s.started)
}

func steady() time.Time {
	if Simulated() {
		return scheduler.Steady()
	}
	return time.Now()
}

// Random is safe for concurrent use, since its source has no state of its own.
var Random = rand.New(source{})

type source struct{}

func (source) Uint64() uint64 {
	if Simulated() {
		return scheduler.Uint64()
	}
	return rand.Uint64()
}

// Processors returns the number of goroutines that can run at once.
func Processors() int {
	if Simulated() {
		return 2
	}
	return runtime.GOMAXPROCS(0)
}

// Entries yields the entries of a map, in key order if the run is Simulated. Use it for a loop that
// has a switch point in its body.
func Entries[K cmp.Ordered, V any](m map[K]V) iter.Seq2[K, V] {
	if !Simulated() {
		return maps.All(m)
	}
	return func(yield func(K, V) bool) {
		for _, key := range slices.Sorted(maps.Keys(m)) {
			if !yield(key, m[key]) {
				return
			}
		}
	}
}

// AddCleanup is runtime.AddCleanup. A Simulated run has no cleanups, since no seed fixes their moment.
func AddCleanup[T, S any](pointer *T, cleanup func(S), argument S) {
	if !Simulated() {
		runtime.AddCleanup(pointer, cleanup, argument)
	}
}
