package fuzz

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
)

// TestCrash cuts the power, or kills the process, at the calls of one workload
// after another, until it has verified the number of points that -crash-points asks.
func TestCrash(t *testing.T) {
	target := uint64(*crashPoints)
	if target == 0 {
		target = uint64(sized(1000, 250) * *scale)
	}
	var suite tally
	var lastSeed atomic.Uint64
	run := func(seed uint64) {
		t.Run(fmt.Sprint("seed/", seed), func(t *testing.T) { crashWorkload(t, seed, &suite) })
	}
	if *onlySeed != 0 {
		run(*onlySeed)
		return
	}
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for !t.Failed() && (suite.totals()["points"] < target || lastSeed.Load() < 2) && lastSeed.Load() < target {
				run(lastSeed.Add(1))
			}
		})
	}
	workers.Wait()
	wantReached(t, suite.totals(), "split", "eviction", "index load", "index eviction", "second crash", "second crash in Open",
		"crash in Open", "crash in Apply", "crash in Checkpoint", "crash in Compact", "crash in BulkLoad",
		"crash in a transaction", "crash in Backup", "crash in Close", "crash in expiry",
		"expired key", "dictionary", "shared slots", "expiry after a crash")
}

// drawWorkload returns each heavy step once, in any order, among small writes.
func drawWorkload(g *workload.Generator) []step {
	phases := [][]step{
		{stepHugeBatch}, {stepHugeCommit}, {stepBulkLoad}, {stepDropRange}, {stepSnapshot}, {stepCheckpoint}, {stepSync},
		{stepCompact}, {stepBackup}, {stepClose, stepOpen}, {stepLargeValue, stepLargeValue},
		{stepExpiring, stepPassTime}, {stepClose, stepOpenCompressed, stepDocuments, stepPack, stepProbe, stepDropRange},
	}
	g.Shuffle(len(phases), func(i, j int) { phases[i], phases[j] = phases[j], phases[i] })
	steps := []step{stepOpen, stepWrite, workload.Pick(g, stepHugeBatch, stepBulkLoad)}
	for _, phase := range phases {
		steps = append(steps, phase...)
		for range g.IntN(4) {
			steps = append(steps, workload.Pick(g, stepWrite, stepWrite, stepBatch, stepCommit, stepRead, stepExpiring))
		}
	}
	return append(steps, stepClose)
}

func crashWorkload(t *testing.T, seed uint64, suite *tally) {
	g := clockedGenerator(seed)
	var points []crashPoint
	synctest.Test(t, func(t *testing.T) { points = collectPoints(t, g, seed, suite) })
	check := func(point crashPoint) {
		suite.add("points", 1)
		atTime(t, point.at, func(t *testing.T) { verifyWithClock(t, g, point, suite) })
	}
	for _, point := range sample(points) {
		suite.add("crash in "+point.during, 1)
		if !point.killed && !g.OneIn(12) {
			check(point)
			continue
		}
		suite.add("points", 1)
		var seconds []crashPoint
		atTime(t, point.at, func(t *testing.T) { seconds = crashAgain(t, g, point, 3) })
		for _, second := range seconds {
			check(second)
			suite.add("second crash", 1)
			if second.during == stepOpen.name {
				suite.add("second crash in Open", 1)
			}
		}
	}
}

// collectPoints runs a workload, and returns its crash points.
func collectPoints(t *testing.T, g *workload.Generator, seed uint64, suite *tally) []crashPoint {
	s := resume(t, g, emptyDisk(seed))
	defer s.end()
	s.reached = suite
	g.Adjust = map[uint64]func(*bftree.Options){1: withPagedIndex, 2: withFullCache}[seed%4]
	s.crashAtEveryCall()
	for _, next := range drawWorkload(g) {
		if next.name == stepClose.name {
			suite.addStats(s.tree.Stats())
			s.must(suite.addIndexPaging(s.tree))
		}
		s.must(s.run(next))
	}
	g.Adjust = nil
	return append(s.points, s.crash("after it", false))
}

// verifyWithClock is verify under a fake clock. Before Close, it lets all deadlines pass.
func verifyWithClock(t *testing.T, g *workload.Generator, point crashPoint, suite *tally) {
	if g.Secret != nil && g.OneIn(8) {
		wantNoPlaintext(t, point)
	}
	verify(t, g, point, step{"expiry", func(s *session) error {
		if !hasDeadlines(s.state) {
			return nil
		}
		passTicks(workload.LongestLife)
		suite.add("expiry after a crash", s.tree.Stats().Expired)
		return workload.AuditCounts(s.tree, s.state.Unexpired(time.Now()))
	}})
}

// sample returns a share of the points of each kind of step, evenly spaced, so that a run gets
// through several workloads. With -crash-points it returns them all.
func sample(points []crashPoint) (chosen []crashPoint) {
	if *crashPoints != 0 {
		return points
	}
	total, seen := map[string]int{}, map[string]int{}
	for _, point := range points {
		total[point.during]++
	}
	share := sized(24, 10)
	for _, point := range points {
		if seen[point.during]++; seen[point.during]*share%total[point.during] < share {
			chosen = append(chosen, point)
		}
	}
	return chosen
}

// verify recovers a crashed disk, and holds it to its promise.
func verify(t *testing.T, g *workload.Generator, point crashPoint, last ...step) {
	s := resume(t, g, point)
	defer s.end()
	if g.OneIn(8) {
		s.during = "a read-only Open"
		s.must(s.auditReadOnly())
	}
	s.must(s.run(stepOpen, stepCheck))
	if s.promise.backupDir != "" && (point.during == stepBackup.name || g.OneIn(10)) {
		s.must(s.auditBackup())
	}
	s.must(s.run(last...))
	s.must(s.run(stepClose))
}

var stepCheck = step{"Check", func(s *session) error { return s.tree.Check(s.t.Context()) }}

// crashAgain recovers a crashed disk and works on. It returns count crash points
// drawn from that recovery and that work.
func crashAgain(t *testing.T, g *workload.Generator, point crashPoint, count int) []crashPoint {
	s := resume(t, g, point)
	defer s.end()
	s.crashAtEveryCall()
	s.must(s.run(stepOpen, stepCheck, workload.Pick(g, stepWrite, stepSync, stepLargeValue),
		workload.Pick(g, stepBatch, stepCommit, stepHugeBatch)))
	last := s.crash("after it", false)
	s.must(s.run(stepClose))
	g.Shuffle(len(s.points), func(i, j int) { s.points[i], s.points[j] = s.points[j], s.points[i] })
	return append(s.points[:min(count-1, len(s.points))], last)
}
