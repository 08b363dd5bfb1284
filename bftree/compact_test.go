package bftree_test

import (
	"slices"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// storeShapes fill stores that Compact can hardly improve, or could make worse.
var storeShapes = map[string]func(*subject){
	"empty":       func(*subject) {},
	"one key":     func(s *subject) { s.put(keyOf(1), nil) },
	"one value":   func(s *subject) { s.put(keyOf(1), valueOf(1, largeValue)) },
	"one leaf":    func(s *subject) { s.load(10, 100) },
	"bulk-loaded": func(s *subject) { s.load(5000, 200) },
	"scattered inserts": func(s *subject) {
		s.load(5000, 200)
		for i := 0; i < 5000; i += 17 {
			s.put(append(keyOf(i), '+'), valueOf(i, 200))
		}
	},
	"mixed sizes":  (*subject).fillMixed,
	"large values": func(s *subject) { s.load(100, largeValue) },
	"a gap too small for a value": func(s *subject) {
		s.put(keyOf(1), valueOf(1, largeValue))
		s.put(keyOf(2), valueOf(2, 20*largeValue))
		s.delete(keyOf(1))
	},
}

// forEachShape runs a test on a store of each shape that has just been opened again.
func forEachShape(t *testing.T, opts bftree.Options, test func(*testing.T, *subject)) {
	for name, fill := range storeShapes {
		t.Run(name, func(t *testing.T) {
			s := newSubject(t, opts)
			fill(s)
			s.reopen(opts)
			test(t, s)
			s.reopen(opts)
			s.verify()
		})
	}
}

func (s *subject) compactNoLarger() {
	s.t.Helper()
	before := s.Stats().DiskBytes
	require(s.t, s.Compact(s.t.Context()))
	if after := s.Stats().DiskBytes; after > before {
		s.t.Errorf("Compact took the store from %d bytes to %d", before, after)
	}
}

func TestCompactNeverLeavesAStoreLarger(t *testing.T) {
	forEachShape(t, bftree.Options{Durability: bftree.AsyncLog}, func(_ *testing.T, s *subject) {
		for range 3 {
			s.compactNoLarger()
		}
	})
}

func TestCompactUnderASnapshotLeavesAStoreNoLarger(t *testing.T) {
	forEachShape(t, bftree.Options{Durability: bftree.NoLog}, func(t *testing.T, s *subject) {
		snapshot, then := s.snapshot(), slices.Clone(s.want)
		s.compactNoLarger()
		s.deleteRange(keyRange(50, 2000))
		require(t, s.Checkpoint())
		s.compactNoLarger()
		verifyRecords(t, then, snapshot)
	})
}

// newHalfDeleted returns a store of 12 MB with no free slot, on a disk that has little room left.
func newHalfDeleted(t *testing.T, room int64) (*subject, *simdisk.Disk) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{Durability: bftree.NoLog})
	s.load(manyLeaves, 900)
	for i := 0; i < manyLeaves; i += 2 {
		s.delete(keyOf(i))
	}
	require(t, s.Checkpoint())
	disk.SetCapacity(disk.Used() + room)
	return s, disk
}

func TestCompactNeedsNoRoomForASecondCopy(t *testing.T) {
	s, disk := newHalfDeleted(t, 4<<20)
	before := disk.Used()
	if s.compactNoLarger(); disk.Used() > before*6/10 {
		t.Errorf("%d of %d bytes remain", disk.Used(), before)
	}
	s.verify()
}

func TestACompactThatFillsTheDiskLosesNothingAndGivesTheRoomBack(t *testing.T) {
	s, disk := newHalfDeleted(t, 16*pageSize)
	before := disk.Used()
	wantError(t, s.Compact(t.Context()), syscall.ENOSPC)
	wantError(t, s.Close(), syscall.ENOSPC)
	again := openSubject(t, s.dir, bftree.Options{Durability: bftree.NoLog})
	again.want = slices.Clone(s.want)
	if again.verify(); disk.Used() > before {
		t.Errorf("the store has grown from %d bytes to %d", before, disk.Used())
	}
}

// A store in memory writes no checkpoints, but a bulk load leaves index nodes at the end of its file.
func TestCompactInMemoryMovesTheIndex(t *testing.T) {
	s := newSubject(t, bftree.Options{InMemory: true})
	s.load(10, 100<<10)
	s.deleteRange(bftree.Range{})
	require(t, s.Compact(t.Context()))
	if stats := s.Stats(); stats.FreeBytes > 32<<10 {
		t.Errorf("%d of %d bytes are free", stats.FreeBytes, stats.DiskBytes)
	}
	s.verify()
}
