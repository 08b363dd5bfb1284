package bftree_test

import (
	"context"
	"iter"
	"slices"
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func TestBulkLoadPacksLeavesAndIsDurable(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		dir, disk := simulatedDir(t)
		s := openSubject(t, dir, opts)
		s.put(keyOf(7), nil)
		s.delete(keyOf(7))
		s.load(10_000, 100)
		if stats := s.Stats(); stats.LeafFill < 0.95 || stats.LeafWrites != stats.Leaves || disk.Counts().Writes > 30 {
			t.Errorf("%d writes gave %+v", disk.Counts().Writes, stats)
		}
		crashed := openSubject(t, mountDir(t, disk.PowerCut()), opts)
		crashed.want = slices.Clone(s.want)
		crashed.verify()
	})
}

// thenRun yields enough records for leaves and extents to be written, and then runs end.
func thenRun(end func(yield func(key, value []byte) bool)) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		if yield([]byte("a"), make([]byte, largeValue)) {
			ascending(1500, 1000)(yield)
			end(yield)
		}
	}
}

func TestAFailedBulkLoadLeavesNothing(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		endingIn := func(key []byte) error {
			return s.BulkLoad(thenRun(func(yield func(key, value []byte) bool) { yield(key, nil) }))
		}
		wantError(t, endingIn(keyOf(12)), nil, "ascending", string(keyOf(12)))
		wantError(t, endingIn(keyOf(1499)), nil, "ascending", string(keyOf(1499)))
		wantError(t, endingIn(nil), bftree.ErrEmptyKey)
		require(t, s.BulkLoad(ascending(0, 0)))
		s.verify()

		wantError(t, s.BulkLoad(thenRun(func(func(key, value []byte) bool) { s.put(keyOf(1), nil) })), nil, "empty tree")
		wantError(t, s.BulkLoad(ascending(5, 5)), nil, "empty tree")
		require(t, s.Compact(t.Context()))
		if stats := s.Stats(); stats.DiskBytes > 64<<10 || stats.Leaves != 1 {
			t.Errorf("one key takes %d leaves and %d bytes", stats.Leaves, stats.DiskBytes)
		}
		s.verify()
	})
}

func TestABackupIsOneMomentUnderWriters(t *testing.T) {
	const count = 3000
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		s.load(count, 100)
		s.put(keyOf(1), valueOf(1, largeValue))
		want := slices.Clone(s.want)

		// The first call on the backup's disk comes after its moment, and long before its end.
		dir, disk := simulatedDir(t)
		rewrite := sync.OnceFunc(func() {
			for _, i := range shuffled(count) {
				s.put(keyOf(i), valueOf(-i, 150))
			}
		})
		disk.Observe(func(simdisk.Call) { rewrite() })
		require(t, s.Backup(t.Context(), dir))

		backup := openSubject(t, mountDir(t, disk.PowerCut()), opts)
		backup.want = want
		backup.verify()
		s.verify()
	})
}

func TestAnUnfinishedBackupNeverOpensAndCanBeRedone(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		s.load(2000, 1000)
		dir, _ := simulatedDir(t)
		wantError(t, s.Backup(cancelAfter(t, 1500), dir), context.Canceled)
		for _, readOnly := range []bool{false, true} {
			wantError(t, errorOf(bftree.Open(dir, &bftree.Options{ReadOnly: readOnly})), bftree.ErrCorrupt, "never finished")
		}
		require(t, s.Backup(t.Context(), dir))

		wantError(t, s.Backup(t.Context(), dir), nil, "not empty")
		wantError(t, s.Backup(t.Context(), s.dir), nil, "not empty")
		wantError(t, s.Backup(t.Context(), ""), nil, "directory")
		backup := openSubject(t, dir, opts)
		backup.want = slices.Clone(s.want)
		if backup.verify(); s.Stats().Snapshots != 0 {
			t.Error("a backup left its snapshot open")
		}
	})
}
