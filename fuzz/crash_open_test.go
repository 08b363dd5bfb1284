package fuzz

import (
	"testing"

	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// TestCrashInFirstOpen sweeps the Open that makes a store, and the first Open of a stream,
// which replaces its header.
func TestCrashInFirstOpen(t *testing.T) {
	var suite tally
	forSeeds(t, sized(4, 2), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		sweepOpen(t, g, emptyDisk(seed), &suite, 1)
		stream, state := streamedStore(t, g, stepWrite, stepLargeValue)
		sweepOpen(t, g, diskWithFile(t, seed, stream, state), &suite, sized(1, 0))
	})
	wantReached(t, suite.totals(), "power cut", "kill", "power cut after a kill")
}

// sweepOpen crashes an Open before each call that changes the disk: by a power cut, and by a
// kill. While depth lasts, the Open after each kill is swept in turn, since that Open may rely on
// what it reads, though the killed process never made it durable.
func sweepOpen(t *testing.T, g *workload.Generator, start crashPoint, suite *tally, depth int) {
	for _, killed := range killsInOpen(t, g, start) {
		cut := killed
		cut.image, cut.killed, cut.story = killed.image.PowerCut(), false, killed.story+", and then a power cut"
		verifyBothModes(t, g, cut)
		if suite.add("power cut", 1); start.during == stepOpen.name {
			suite.add("power cut after a kill", 1)
			continue
		}
		if suite.add("kill", 1); depth > 0 {
			sweepOpen(t, g, killed.copied(), suite, depth-1)
		}
		verifyBothModes(t, g, killed)
	}
}

// killsInOpen returns what a kill would leave before each change that Open makes, and after Open.
func killsInOpen(t *testing.T, g *workload.Generator, start crashPoint) []crashPoint {
	s := resume(t, g, start)
	defer s.end()
	s.crashOrKillAtEveryCall(1)
	s.must(s.run(stepOpen))
	s.disk.Observe(func(simdisk.Call) {})
	last := s.crash("after it", true)
	s.must(s.run(stepClose))
	return append(s.points, last)
}

// verifyBothModes is verify, after a read-only Open of the same disk.
func verifyBothModes(t *testing.T, g *workload.Generator, point crashPoint) {
	s := resume(t, g, point)
	defer s.end()
	s.during = "a read-only Open"
	s.must(s.auditReadOnly())
	s.must(s.run(stepOpen, stepCheck, stepClose))
}
