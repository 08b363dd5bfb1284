package bftree_test

import (
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func TestOneHotKeyStartsCheckpoints(t *testing.T) {
	const limit = 256 << 10
	for name, hot := range map[string]struct {
		opts bftree.Options
		size int
	}{
		"log":          {bftree.Options{Tuning: bftree.Tuning{CheckpointLogSize: limit}}, 1000},
		"async log":    {bftree.Options{Durability: bftree.AsyncLog, Tuning: bftree.Tuning{CheckpointLogSize: limit}}, 1000},
		"frozen space": {bftree.Options{Durability: bftree.NoLog, Tuning: bftree.Tuning{CheckpointFrozenSize: limit}}, limit},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSubject(t, hot.opts)
			s.put(keyOf(0), valueOf(0, hot.size))
			require(t, s.Checkpoint())
			for range 5 {
				before := s.Stats().Checkpoints
				for i := range limit/hot.size + 1 {
					s.put(keyOf(0), valueOf(i, hot.size))
				}
				eventually(t, "a checkpoint brought the store under its limit", func() bool {
					stats := s.Stats()
					return stats.Checkpoints > before && stats.LogBytes < limit && stats.FrozenBytes < limit
				})
			}
			if size := s.Stats().DiskBytes; size > 5*limit {
				t.Errorf("one key takes %d bytes", size)
			}
			s.verify()
		})
	}
}

// newUnmerged returns a store with far more unmerged writes than the smallest cache holds.
func newUnmerged(t *testing.T, dir string) *subject {
	t.Helper()
	const count = 10_000
	s := openSubject(t, dir, bftree.Options{CacheSize: 8 << 20, Durability: bftree.AsyncLog})
	s.load(count, 200)
	for i := 0; i < count; i += 4 {
		s.put(keyOf(i), valueOf(-i, 200))
		s.delete(keyOf(i + 1))
	}
	return s
}

func TestACheckpointMergesNothingAndKeepsTheCache(t *testing.T) {
	dir, _ := simulatedDir(t)
	s := newUnmerged(t, dir)
	before := s.Stats()
	require(t, s.Checkpoint())
	require(t, s.Checkpoint()) // This one has nothing to write.
	after := s.Stats()
	if after.LeafWrites != before.LeafWrites || after.LeafReads != before.LeafReads || after.CacheUsed != before.CacheUsed ||
		after.Checkpoints != before.Checkpoints+1 || after.CheckpointBytes < 3*smallestCache {
		t.Errorf("before: %+v\nafter: %+v", before, after)
	}
}

func TestUnmergedWritesReopenUnderAnyOptions(t *testing.T) {
	for name, opts := range map[string]bftree.Options{
		"smaller cache": {CacheSize: smallestCache},
		"flash":         {CacheSize: smallestCache, Flash: new(flashbuf.Config)},
		"no log":        {CacheSize: smallestCache, Durability: bftree.NoLog},
		"read-only":     {CacheSize: smallestCache, ReadOnly: true},
	} {
		t.Run(name, func(t *testing.T) {
			dir, disk := simulatedDir(t)
			s := newUnmerged(t, dir)
			require(t, s.Sync())
			crashed := disk.PowerCut()
			require(t, s.Close())
			for _, image := range []*simdisk.Disk{crashed, disk.PowerCut()} {
				again := openSubject(t, mountDir(t, image), opts)
				again.want = slices.Clone(s.want)
				if again.verify(); opts.ReadOnly {
					changesOf(again.Tree).want(t, bftree.ErrReadOnly)
				}
				require(t, again.Close())
				if counts := image.Counts(); counts.OpenHandles > 0 || opts.ReadOnly && counts.Mutations > 0 {
					t.Errorf("the disk saw %+v", counts)
				}
			}
		})
	}
}
