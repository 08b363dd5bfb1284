package bftree_test

import (
	"bytes"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// refuseCalls fails each call of one kind on a path that contains part.
func refuseCalls(disk *simdisk.Disk, op simdisk.Op, part string) {
	disk.FailMatching(func(call simdisk.Call) bool { return call.Op == op && strings.Contains(call.Name, part) })
}

func wantLogCount(t *testing.T, disk *simdisk.Disk, dir string, want int) {
	t.Helper()
	names, err := disk.List(dir)
	require(t, err)
	logs := slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, logPrefix) })
	if len(logs) != want {
		t.Errorf("the logs are %v, want %d of them", logs, want)
	}
}

// Windows does not remove a file that another program has open.
func TestALogThatCannotBeRemovedIsRemovedLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var messages bytes.Buffer
		dir, disk := simulatedDir(t)
		s := openSubject(t, dir, bftree.Options{Logger: slog.New(slog.NewTextHandler(&messages, nil))})
		refuseCalls(disk, simdisk.OpRemove, logPrefix+"00000002")
		for i := range 3 {
			s.put(keyOf(i), nil)
			require(t, s.Checkpoint())
		}
		s.reopen(bftree.Options{})
		wantLogCount(t, disk, dir, 2)
		if !strings.Contains(messages.String(), "remove "+logPrefix+"00000002") {
			t.Errorf("the logger heard only %q", &messages)
		}

		disk.Heal()
		time.Sleep(time.Minute)
		wantLogCount(t, disk, dir, 1)
		s.verify()
	})
}

func TestAFailedCheckpointIsTriedAgainLessAndLessOften(t *testing.T) {
	for op, part := range map[simdisk.Op]string{simdisk.OpCreate: "bftree.", simdisk.OpOpen: "/store"} {
		synctest.Test(t, func(t *testing.T) {
			dir, disk := simulatedDir(t)
			s := openSubject(t, dir, bftree.Options{Tuning: bftree.Tuning{CheckpointLogSize: 1000}})
			refuseCalls(disk, op, part)
			for i := range 600 {
				s.put(keyOf(i), valueOf(i, 100))
				time.Sleep(100 * time.Millisecond)
			}
			if attempts := len(disk.Failed()); attempts < 10 || attempts > 30 {
				t.Errorf("%d attempts to %s in a minute", attempts, op)
			}
			disk.Heal()
			time.Sleep(time.Minute)
			if stats := s.Stats(); stats.Checkpoints != 1 || stats.LogBytes != 0 {
				t.Errorf("%d checkpoints left %d bytes of log, want 1 and 0", stats.Checkpoints, stats.LogBytes)
			}
			s.verify()
		})
	}
}

func TestACheckpointThatFailedItsCallerIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, disk := simulatedDir(t)
		s := openSubject(t, dir, bftree.Options{})
		s.put(keyOf(1), nil)
		refuseCalls(disk, simdisk.OpCreate, logPrefix)
		wantError(t, s.Checkpoint(), simdisk.ErrInjected)
		disk.Heal()
		time.Sleep(time.Minute)
		if got := s.Stats().Checkpoints; got != 1 {
			t.Errorf("%d checkpoints followed, want 1", got)
		}
	})
}

func TestAFailedCheckpointKeepsNoSlots(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{})
	refuseCalls(disk, simdisk.OpCreate, logPrefix)
	for i := range 10 {
		s.put([]byte("key"), valueOf(i, largeValue))
		wantError(t, s.Checkpoint(), simdisk.ErrInjected)
	}
	disk.Heal()
	require(t, s.Checkpoint())
	if stats := s.Stats(); stats.FrozenBytes != 0 || stats.PinnedBytes != 0 {
		t.Errorf("%d bytes are frozen and %d pinned", stats.FrozenBytes, stats.PinnedBytes)
	}
	s.verify()
}

func TestCloseKeepsUnloggedWritesUntilItSucceeds(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{Durability: bftree.NoLog})
	s.load(1000, 100)
	s.reopen(bftree.Options{Durability: bftree.NoLog})
	s.put([]byte("key"), []byte("value"))
	refuseCalls(disk, simdisk.OpRead, storeFile)
	var b bftree.Batch // It commits, but needs a leaf to be installed.
	b.Put(keyOf(1), nil)
	b.DeleteRange(keyRange(500, 505))
	wantError(t, s.Apply(&b), simdisk.ErrInjected)
	s.expect(keyOf(1), nil)
	s.want.DeleteRange(keyRange(500, 505))
	wantError(t, s.Close(), simdisk.ErrInjected, "Close again")
	wantError(t, s.Put([]byte("late"), nil), nil)
	wantError(t, errorOf(bftree.Open(dir, nil)), bftree.ErrLocked)
	disk.Heal()
	s.reopen(bftree.Options{})
	s.verify()
}

func TestNoLoggedWriteFollowsALoadThatIsNotDurable(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{})
	s.delete(keyOf(0)) // A checkpoint starts a new log only if the last has a record.
	refuseCalls(disk, simdisk.OpCreate, logPrefix)
	wantError(t, s.BulkLoad(ascending(100, 10)), simdisk.ErrInjected)
	wantError(t, s.Delete(keyOf(1)), simdisk.ErrInjected, "until a checkpoint succeeds")
	wantError(t, s.DeleteRange(keyRange(1, 5)), simdisk.ErrInjected)
	written := disk.Counts().BytesWritten
	if wantError(t, s.Put(keyOf(1), valueOf(1, largeValue)), simdisk.ErrInjected); disk.Counts().BytesWritten != written {
		t.Error("a refused put wrote its value")
	}
	wantError(t, s.Sync(), simdisk.ErrInjected)
	disk.Heal()
	require(t, s.Sync())

	for key, value := range ascending(100, 10) {
		s.expect(key, value)
	}
	s.delete(keyOf(1))
	verifyRecords(t, s.want, openSubject(t, mountDir(t, disk.PowerCut()), bftree.Options{}))
}
