package fuzz

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// usedDisk returns a crashed store that holds leaves, large values and some log.
func usedDisk(t *testing.T, seed uint64) crashPoint {
	s := resume(t, workload.NewGenerator(seed), emptyDisk(seed))
	defer s.end()
	s.must(s.run(stepOpen, stepBulkLoad, stepLargeValue, stepCommit, stepCheckpoint, stepBatch, stepWrite, stepSync))
	point := s.crash("after it", false)
	s.must(s.run(stepClose))
	return point
}

// copied returns a point that can be used without changing p.
func (p crashPoint) copied() crashPoint {
	p.image = p.image.Kill()
	return p
}

// failureWorkload gives the seeds three workloads in turn, which between them make
// every kind of call.
func failureWorkload(t *testing.T, seed uint64) (crashPoint, []step) {
	switch seed % 3 {
	case 0:
		return emptyDisk(seed), []step{stepOpen, stepWrite, stepBulkLoad, stepLargeValue, stepCommit, stepSync, stepExpiring, stepPassTime, stepClose}
	case 1:
		return usedDisk(t, seed), []step{stepOpen, stepWrite, stepHugeBatch, stepRead, stepCheckpoint, stepLargeValue, stepClose}
	}
	return usedDisk(t, seed), []step{stepOpen, stepExpiring, stepPassTime, stepDropRange, stepCommit, stepCompact, stepBackup, stepWrite, stepClose}
}

// TestFailingCall fails the first call of a workload, then the second, and so on
// until the workload ends before the failure. The stride grows by one with every fifty calls.
func TestFailingCall(t *testing.T) {
	var suite tally
	forSeeds(t, 3, onFakeClock(func(t *testing.T, seed uint64) {
		start, steps := failureWorkload(t, seed)
		for n := 1; ; n += sized(1, 5) * (1 + n/50) {
			call, failed := failCall(t, seed, start.copied(), steps, failNth(seed, n))
			if !failed {
				break
			}
			suite.add(string(call.Op), 1)
		}
		// The stride could pass over every call of a rare kind.
		for _, op := range rareOps {
			if _, failed := failCall(t, seed, start.copied(), steps, failFirst(op)); failed {
				suite.add(string(op), 1)
			}
		}
	}))
	wantReached(t, suite.totals(), string(simdisk.OpRead), string(simdisk.OpWrite), string(simdisk.OpSync),
		string(simdisk.OpOpen), string(simdisk.OpCreate), string(simdisk.OpList), string(simdisk.OpRemove))
}

var rareOps = []simdisk.Op{simdisk.OpOpen, simdisk.OpCreate, simdisk.OpList, simdisk.OpRemove}

// failure makes a disk fail.
type failure func(*simdisk.Disk)

// failNth fails the nth call and, one time in three, all calls after it.
func failNth(seed uint64, n int) failure {
	outage := simdisk.Once
	if (uint64(n)+seed/3)%3 == 0 {
		outage = simdisk.UntilHealed
	}
	return func(disk *simdisk.Disk) { disk.Fail(n, outage) }
}

// failFirst fails the first call of a kind.
func failFirst(op simdisk.Op) failure {
	return func(disk *simdisk.Disk) {
		done := false
		disk.FailMatching(func(call simdisk.Call) bool {
			first := !done && call.Op == op
			done = done || first
			return first
		})
	}
}

// mustStop reports whether the failure of a call stops the store: whether it is a
// write or a sync of the store's own files, as opposed to a backup's or the fast tier's.
func mustStop(call simdisk.Call) bool {
	return strings.HasPrefix(call.Name, "/store") &&
		(call.Op == simdisk.OpWrite || call.Op == simdisk.OpSync || call.Op == simdisk.OpSyncDir)
}

func failCall(t *testing.T, seed uint64, start crashPoint, steps []step, fail failure) (simdisk.Call, bool) {
	s := resume(t, clockedGenerator(seed), start)
	defer s.end()
	fail(s.disk)
	err := s.run(steps...)
	call, failed := s.disk.Heal()
	s.allowTornHeader()
	calls := s.disk.Counts().Calls
	s.update(func() {
		s.story += fmt.Sprintf("\n%v failed, and %s returned after %d calls: %v", call, s.during, calls, err)
	})
	if err != nil && !errors.Is(err, simdisk.ErrInjected) {
		s.must(fmt.Errorf("the error does not match its cause: %w", err))
	}
	mustStick := failed && mustStop(call)
	if mustStick && err == nil {
		s.must(errors.New("no caller heard of the failure"))
	}
	switch harmless := !slices.ContainsFunc(s.disk.Failed(), mustStop); {
	case s.tree == nil:
	case harmless:
		s.must(s.carryOn())
	default:
		s.must(s.auditAfterFailure(mustStick, simdisk.ErrInjected))
	}
	s.recoverBothWays(s.Fork(seed<<32 + uint64(calls)))
	return call, failed
}

// allowTornHeader notes if a write has failed, since that stops at any byte.
func (s *session) allowTornHeader() {
	torn := slices.ContainsFunc(s.disk.Failed(), func(call simdisk.Call) bool { return call.Op == simdisk.OpWrite })
	s.update(func() { s.promise.mayTearHeader = torn })
}

// carryOn checks that a failure has left the tree whole and writable, and closes it.
func (s *session) carryOn() (err error) {
	if s.during == stepClose.name {
		return s.run(stepClose)
	}
	if s.state, err = workload.Audit(s.tree, s.state, s.promise.states[len(s.promise.states)-1]); err != nil {
		return fmt.Errorf("after a harmless failure: %w", err)
	}
	if s.during == stepBulkLoad.name { // Writes are refused until a checkpoint has the load.
		if err := s.run(stepCheckpoint); err != nil {
			return err
		}
	}
	return s.run(stepWrite, stepCommit, stepCheckpoint, stepClose)
}

// auditAfterFailure checks a tree whose last step failed, and closes it. Reads may
// fail with the tolerated error only.
func (s *session) auditAfterFailure(mustStick bool, tolerated error) error {
	attempted := s.promise.states[len(s.promise.states)-1]
	if s.during == stepClose.name { // It has kept the tree, for another attempt.
		_ = s.abandon()
		return nil
	}
	if _, err := workload.Identify(s.tree, s.state, attempted); err != nil && !errors.Is(err, tolerated) {
		return fmt.Errorf("a scan after the failure: %w", err)
	}
	if mustStick && (s.tree.Put([]byte("refused"), nil) == nil || s.tree.Sync() == nil) {
		return errors.New("the failure did not stick")
	}
	_ = s.abandon() // it may repeat the failure
	return nil
}

// recoverBothWays checks the closed store after a power cut, and also reopened
// without one, when it may read data that a failed sync has doomed.
func (s *session) recoverBothWays(g *workload.Generator) {
	verify(s.t, g, s.crash("after the failure", false))
	for _, second := range crashAgain(s.t, g, s.crash("after the failure", true), 2) {
		verify(s.t, g, second)
	}
}

// TestFullDisk runs out of room at a random place in a workload.
func TestFullDisk(t *testing.T) {
	var suite tally
	forSeeds(t, sized(60, 12), onFakeClock(func(t *testing.T, seed uint64) {
		start, steps := failureWorkload(t, seed)
		s := resume(t, clockedGenerator(seed), start)
		defer s.end()
		s.disk.SetCapacity(s.disk.Used() + int64(s.IntN(1<<(12+s.IntN(8)))))
		err := s.run(steps[:len(steps)-1]...)
		for err == nil {
			err = s.run(workload.Pick(s.Generator, stepHugeBatch, stepHugeCommit, stepLargeValue, stepWrite, stepCheckpoint))
		}
		if !errors.Is(err, syscall.ENOSPC) {
			s.must(fmt.Errorf("the error does not match ENOSPC: %w", err))
		}
		suite.add("full in "+s.during, 1)
		if s.tree != nil {
			s.must(s.auditAfterFailure(s.during != stepBackup.name, nil))
		}
		s.must(s.auditReadOnly())
		s.recoverBothWays(s.Generator) // images have no limit
	}))
	wantReached(t, suite.totals(), "full in Apply", "full in a transaction", "full in BulkLoad")
}
