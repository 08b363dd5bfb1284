package bftree_test

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func (s *subject) scratchSize() int64 {
	s.t.Helper()
	file, err := vfs.For(s.dir).Open(filepath.Join(s.dir, storeFile+"-scratch"), vfs.ReadOnly)
	require(s.t, err)
	defer file.Close()
	size, err := file.Size()
	require(s.t, err)
	return size
}

func TestASnapshotOutlastsARewriteOfEverything(t *testing.T) {
	if testing.Short() {
		t.Skip("needs megabytes of records to spill")
	}
	// Half of the records are unmerged, which is more than a snapshot may keep in memory.
	const count, size = 12_000, 900
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		opts.CacheSize = 32 << 20
		s := newSubject(t, opts)
		s.load(count, size)
		for i := 0; i < count; i += 2 {
			s.put(keyOf(i), valueOf(-i, size))
		}
		s.put(keyOf(1), valueOf(1, largeValue))
		snapshot, then, before := s.snapshot(), slices.Clone(s.want), s.Stats()

		s.deleteRange(keyRange(count/2, count))
		for _, i := range shuffled(count) {
			s.put(keyOf(i), valueOf(i, 10))
		}
		require(t, s.Compact(t.Context()))
		verifyRecords(t, then, snapshot)
		s.deleteRange(keyRange(0, count/2)) // Compact leaves what the snapshot pins.
		require(t, s.Checkpoint())
		verifyRecords(t, then, snapshot)
		if pinned, want := s.Stats().PinnedBytes, before.LeafBytes+before.ValueBytes+before.IndexBytes; pinned != want || s.scratchSize() == 0 {
			t.Errorf("%d bytes are pinned, want %d; the scratch file has %d", pinned, want, s.scratchSize())
		}

		require(t, snapshot.Close())
		require(t, s.Compact(t.Context()))
		if stats := s.Stats(); stats.PinnedBytes != 0 || stats.Snapshots != 0 || s.scratchSize() != 0 || stats.DiskBytes > before.DiskBytes/10 {
			t.Errorf("the scratch file has %d bytes, beside %+v", s.scratchSize(), stats)
		}
		s.verify()
	})
}
