package fuzz

import (
	"errors"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func isRead(call simdisk.Call) bool { return call.Op == simdisk.OpRead }

// openCold returns a session on a store whose leaves are on disk and not in the cache.
func openCold(t *testing.T, durability bftree.Durability) *session {
	s := resume(t, workload.NewGenerator(1), emptyDisk(1))
	t.Cleanup(s.end)
	s.must(s.run(stepOpen, stepBulkLoad, stepClose))
	var err error
	s.options = &bftree.Options{CacheSize: workload.SmallestCache, Durability: durability}
	s.tree, err = bftree.Open(storeDir(s.disk.Root()), s.options)
	s.must(err)
	_, err = s.tree.Count(bftree.Range{}) // It reads the index, but few of the leaves.
	s.must(err)
	return s
}

// stall commits a batch that puts key, but first needs a read that fails. The batch then
// shows, though no leaf has any of it. Reads go on failing.
func (s *session) stall(key string) {
	doomed := only(s.state[model.Own][len(s.state[model.Own])/2].Key)
	w := workload.Write{Method: workload.ByApply, Edits: []model.Edit{{Span: &doomed}, {Key: []byte(key), Value: []byte("value")}}}
	s.disk.FailMatching(isRead)
	wantError(s.t, "the batch", s.write(w), simdisk.ErrInjected)
	s.state = s.state.After(w.Made()...)
	if has, err := s.tree.Has([]byte(key)); !has {
		s.t.Fatalf("the batch does not show: %v", err)
	}
}

func forDurabilities(t *testing.T, test func(*testing.T, bftree.Durability)) {
	for name, durability := range map[string]bftree.Durability{"SyncLog": bftree.SyncLog, "AsyncLog": bftree.AsyncLog, "NoLog": bftree.NoLog} {
		t.Run(name, func(t *testing.T) { test(t, durability) })
	}
}

func TestStalledCommitIsDurableAfterSync(t *testing.T) {
	forDurabilities(t, func(t *testing.T, durability bftree.Durability) {
		s := openCold(t, durability)
		s.stall("new")
		s.disk.Heal()
		s.must(s.run(stepSync))
		verify(t, s.Generator, s.crash("after it", false))
	})
}

func TestStalledCommitOutlastsClose(t *testing.T) {
	forDurabilities(t, func(t *testing.T, durability bftree.Durability) {
		s := openCold(t, durability)
		s.stall("new")
		err := s.run(stepClose)
		if s.disk.Heal(); errors.Is(err, simdisk.ErrInjected) && durability == bftree.NoLog {
			wantError(t, "a Put after Close", s.tree.Put([]byte("late"), nil), bftree.ErrClosed)
			err = s.run(stepClose)
		}
		s.must(err)
		verify(t, s.Generator, s.crash("after it", false))
	})
}

func TestStalledCommitIsNoConflictForThoseWhoSawIt(t *testing.T) {
	s := openCold(t, bftree.SyncLog)
	s.stall("new")
	s.stall("other")
	s.disk.Heal()
	tx, err := s.tree.Begin()
	s.must(err)
	_, err = workload.Identify(tx, s.state)
	s.must(err)
	w := workload.Put([]byte("new"), []byte("newer"))
	s.must(errors.Join(w.Stage(tx), tx.Commit()))
	_, err = workload.Audit(s.tree, s.state.After(w.Made()...))
	s.must(err)
}

func TestStalledCommitConflictsWithEarlierReads(t *testing.T) {
	s := openCold(t, bftree.SyncLog)
	tx, err := s.tree.Begin()
	s.must(err)
	_, err = tx.Has([]byte("new"))
	s.must(errors.Join(err, tx.Put([]byte("other"), nil)))
	s.stall("new")
	s.disk.Heal()
	wantError(t, "Commit", tx.Commit(), bftree.ErrConflict)
}
