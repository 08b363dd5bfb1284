package bftree_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/base/ablate"
)

// manyLeaves is the count of 900-byte values that fill 3,000 leaves.
const manyLeaves = 12_000

func pagesMoved(s bftree.Stats) (read, written uint64) {
	return s.LeafReads + s.IndexReads, s.LeafWrites + s.IndexWrites
}

func TestOneWriteMovesFewBytesInALargeStore(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{Durability: bftree.NoLog})
	for key, value := range ascending(manyLeaves, 900) { // All of it is still in the cache at Close.
		s.put(key, value)
	}
	require(t, s.Close())
	for i, durability := range []bftree.Durability{bftree.SyncLog, bftree.NoLog} {
		before, want := disk.Counts().BytesWritten, s.want
		s = openSubject(t, dir, bftree.Options{Durability: durability})
		s.want = want
		s.put(keyOf(1000*i), []byte("changed"))
		require(t, s.Close())
		read, _ := pagesMoved(s.Stats())
		if written := disk.Counts().BytesWritten - before; read > 16 || written > 256<<10 {
			t.Errorf("Open, Put and Close read %d pages and wrote %d bytes", read, written)
		}
	}

	want := s.want
	s = openSubject(t, dir, bftree.Options{Durability: bftree.NoLog})
	s.want = want
	for _, i := range shuffled(manyLeaves)[:100] {
		before := disk.Counts().BytesWritten
		s.put(keyOf(i), []byte("synced"))
		require(t, s.Sync())
		if written := disk.Counts().BytesWritten - before; written > 64<<10 {
			t.Fatalf("Put and Sync wrote %d bytes", written)
		}
	}
	verifyRecords(t, s.want, openSubject(t, mountDir(t, disk.PowerCut()), bftree.Options{}))
}

func TestACheckpointWritesOnlyWhatChanged(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(manyLeaves, 900)
	checkpoint := func() uint64 {
		_, before := pagesMoved(s.Stats())
		require(t, s.Checkpoint())
		_, after := pagesMoved(s.Stats())
		return after - before
	}
	for i := 0; i < manyLeaves; i += 20 {
		s.put(keyOf(i), valueOf(i, 10))
	}
	everywhere := checkpoint()
	s.put(keyOf(1), nil) // The earlier writes are still unmerged, but have been saved.
	once := checkpoint()
	verifyRecords(t, s.want, s)
	if afterReads := checkpoint(); once == 0 || once > 6 || everywhere < 5*once || afterReads > 0 {
		t.Errorf("pages written: %d for writes everywhere, %d for one, %d for none", everywhere, once, afterReads)
	}
}

func TestAColdGetIsOneReadWhileTheIndexFits(t *testing.T) {
	opts := bftree.Options{CacheSize: smallestCache, Durability: bftree.NoLog}
	s := newSubject(t, opts)
	s.load(manyLeaves, 900)
	s.reopen(opts)
	for i := 0; i < manyLeaves; i += 40 { // This reads every node of the index, and few leaves.
		verifyKey(t, s.want, s, keyOf(i))
	}
	before, _ := pagesMoved(s.Stats())
	for i := 20; i < manyLeaves; i += 40 {
		verifyKey(t, s.want, s, keyOf(i))
	}
	if after, _ := pagesMoved(s.Stats()); after-before != manyLeaves/40 {
		t.Errorf("%d Gets read %d pages", manyLeaves/40, after-before)
	}
}

// urlOf returns a key of 227 bytes, of which those of one site share 220.
func urlOf(i int) []byte {
	return fmt.Appendf(nil, "https://site%03d.example/%s%07d", i/500, strings.Repeat("path", 49), i)
}

func TestTheIndexStaysInItsMemoryAsTheStoreGrows(t *testing.T) {
	const limit, count = 128 << 10, 12_000
	for name, c := range map[string]struct {
		key  func(int) []byte
		size int
	}{"short keys": {keyOf, 900}, "URLs": {urlOf, 500}} {
		t.Run(name, func(t *testing.T) {
			opts := bftree.Options{CacheSize: smallestCache, Durability: bftree.NoLog}
			ablate.Of(&opts).Fanout, ablate.Of(&opts).IndexMemory = 16, limit
			s, peak := newSubject(t, opts), int64(0)
			for _, i := range shuffled(count) {
				s.put(c.key(i), valueOf(i, c.size))
				peak = max(peak, s.Stats().IndexMemory)
			}
			s.reopen(opts)
			for _, i := range shuffled(count)[:2000] {
				verifyKey(t, s.want, s, c.key(i))
				peak = max(peak, s.Stats().IndexMemory)
			}
			ablate.Of(&opts).IndexMemory = 0
			s.reopen(opts)
			s.verify()
			whole := s.Stats().IndexMemory
			if t.Logf("the index took at most %d of its %d bytes", peak, whole); peak > 2*limit || whole < 3*limit {
				t.Errorf("want it near the limit of %d, and the whole far beyond", limit)
			}
		})
	}
}

func TestStatsAddUp(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		opts.CacheSize = 8 << 20 // With no eviction, nothing changes in the background.
		s := newSubject(t, opts)
		addUp := func(when string) {
			t.Helper()
			st := s.Stats()
			const headersAndSlotMap = 4 * pageSize
			rest := st.DiskBytes - st.LeafBytes - st.ValueBytes - st.IndexBytes - st.FreeBytes - st.FrozenBytes - st.PinnedBytes
			if rest < 0 || rest > headersAndSlotMap || st.IndexBytes <= 0 || st.IndexMemory <= 0 {
				t.Errorf("%s, %d bytes are not accounted for: %+v", when, rest, st)
			}
		}
		s.fillMixed()
		require(t, s.Checkpoint())
		addUp("after a checkpoint")
		snapshot := s.snapshot()
		s.deleteRange(keyRange(100, 300))
		addUp("after a delete")
		require(t, s.Checkpoint())
		addUp("under a snapshot")
		require(t, snapshot.Close())
		require(t, s.Compact(t.Context()))
		addUp("after Compact")
		before := s.Stats()
		s.reopen(opts)
		addUp("after Open")
		if after := s.Stats(); after.Leaves != before.Leaves || after.LeafBytes != before.LeafBytes || after.LeafFill != before.LeafFill ||
			after.ValueBytes != before.ValueBytes || after.IndexBytes != before.IndexBytes || after.Height != before.Height {
			t.Errorf("before Close: %+v\nafter Open: %+v", before, after)
		}
	})
}
