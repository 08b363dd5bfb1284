package bftree_test

import (
	"fmt"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

func TestManySnapshotsCostAWriterWhatOneDoes(t *testing.T) {
	const count = 20_000
	bytesWritten := func(snapshots int) int64 {
		dir, disk := simulatedDir(t)
		s := openSubject(t, dir, bftree.Options{CacheSize: 8 << 20, Durability: bftree.NoLog})
		for key, value := range ascending(count, 100) {
			s.put(key, value)
		}
		var last *bftree.Snapshot
		for i := range snapshots {
			require(t, s.Put(keyOf(i), valueOf(i, 100))) // Each snapshot has a moment of its own.
			last = s.snapshot()
		}
		before := disk.Counts().BytesWritten
		for i := range count {
			require(t, s.Put(keyOf(i), valueOf(-i, 100)))
		}
		written := disk.Counts().BytesWritten - before
		verifyRecords(t, s.want, last)
		return written
	}
	one, hundred := bytesWritten(1), bytesWritten(100)
	t.Logf("%d bytes written under one snapshot, %d under 100", one, hundred)
	if hundred > one+count*100/2 {
		t.Error("100 snapshots cost more than half a copy of the data beyond what one does")
	}
}

func TestAscendingWritesFillLeavesAsCompactDoes(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		for _, size := range []int{300, 600, 780, 950, 1200, 1900} {
			for _, batchSize := range []int{1, 50} {
				t.Run(fmt.Sprintf("%d bytes in batches of %d", size, batchSize), func(t *testing.T) {
					s := newSubject(t, opts)
					var b bftree.Batch
					for i := range 1_000_000 / size / batchSize * batchSize {
						if b.Put(fmt.Appendf(nil, "%016d", i), valueOf(i, size)); b.Len() == batchSize {
							require(t, s.Apply(&b))
							b.Reset()
						}
					}
					written := s.Stats().Leaves
					require(t, s.Compact(t.Context()))
					if packed := s.Stats().Leaves; written > packed+packed/8 {
						t.Errorf("%d leaves, which Compact makes %d", written, packed)
					}
				})
			}
		}
	})
}

// A swap to a large value goes through a commit, which must read as a Get does.
func TestFailedSwapsReadTheirLeafOnce(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(1000, 100)
	s.reopen(bftree.Options{})
	reads := s.leafReads(func() {
		for range 100 {
			if swapped, err := s.CompareAndSwap(keyOf(500), nil, valueOf(0, largeValue)); swapped || err != nil {
				t.Fatalf("the swap gives %t, %v", swapped, err)
			}
		}
	})
	if reads != 1 {
		t.Errorf("%d leaves were read", reads)
	}
}
