package bftree_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func randomBytes(seed, size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(value)
	return value
}

// valueReads returns the large values read while work ran.
func (s *subject) valueReads(work func()) uint64 {
	before := s.Stats().ValueReads
	work()
	return s.Stats().ValueReads - before
}

func TestValuesUpTo64KiBAreCached(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		opts.CacheSize = 4 << 20
		s := newSubject(t, opts)
		sizes := map[int]uint64{2048: 0, 4200: 0, 64 << 10: 0, uncachedValue: 1}
		for size := range sizes {
			s.put(keyOf(size), randomBytes(1, size))
		}
		s.reopen(opts)
		for size, want := range sizes {
			verifyKey(t, s.want, s, keyOf(size))
			if reads := s.valueReads(func() { verifyKey(t, s.want, s, keyOf(size)) }); reads != want {
				t.Errorf("a second Get of %d bytes made %d reads, want %d", size, reads, want)
			}
		}
	})
}

func TestCachedValuesGiveWayAndAreNeverStale(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		for round := range 3 {
			for _, i := range shuffled(200) {
				s.put(keyOf(i), randomBytes(round*200+i, 3000+i*100))
				verifyKey(t, s.want, s, keyOf(i/2))
			}
			require(t, s.Checkpoint()) // The next round reuses these slots.
		}
		if stats := s.Stats(); stats.CacheUsed > opts.CacheSize {
			t.Errorf("the cache holds %d bytes", stats.CacheUsed)
		}
		s.verify()
	})
}

func TestOnlyValueReadsALargeValue(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(50, uncachedValue)
	it := s.NewIter(bftree.Range{})
	defer it.Close()
	if reads := s.valueReads(func() {
		keys := 0
		for range it.Keys() {
			keys++
		}
		if count, err := s.Count(bftree.Range{}); keys != 50 || count != 50 || err != nil {
			t.Errorf("listed %d keys and counted %d: %v", keys, count, err)
		}
	}); reads != 0 {
		t.Errorf("Keys and Count read %d values", reads)
	}
	if reads := s.valueReads(func() {
		if !it.SeekGE(keyOf(7)) || !bytes.Equal(it.Value(), valueOf(7, uncachedValue)) || len(it.Value()) != uncachedValue {
			t.Error("the value is wrong")
		}
	}); reads != 1 {
		t.Errorf("two calls of Value made %d reads", reads)
	}
}

func TestAnIteratorKeepsTheValuesThatItHasNotReadYet(t *testing.T) {
	s := newSubject(t, bftree.Options{Durability: bftree.NoLog})
	s.load(5, uncachedValue)
	it := s.NewIter(bftree.Range{})
	defer it.Close()
	it.First()
	for round := range 3 {
		s.put(keyOf(0), randomBytes(round, uncachedValue))
		require(t, s.Checkpoint())
	}
	if value := it.Value(); !bytes.Equal(value, valueOf(0, uncachedValue)) {
		t.Errorf("got %.20q, %v", value, it.Err())
	}
}

func TestAValueThatCannotBeReadStopsTheIterator(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{})
	s.put(keyOf(1), valueOf(1, uncachedValue))
	disk.FailMatching(func(call simdisk.Call) bool { return call.Op == simdisk.OpRead })
	defer disk.Heal()
	it := s.NewIter(bftree.Range{})
	for key := range it.All() {
		t.Errorf("%q came without its value", key)
	}
	wantError(t, it.Close(), simdisk.ErrInjected)
}

func TestCompactWastesUnderAFifthAtAnyValueSize(t *testing.T) {
	sizes := []int{1000, 1024, 1100, 1300, 1400, 1700, 1990, 2048, 2100, 3000, 4200, 8300, 20_000, 62_000, 66_000}
	for _, size := range sizes[:sized(len(sizes), 3)] {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			s := newSubject(t, bftree.Options{Durability: bftree.NoLog})
			count := 3_000_000 / size
			for _, i := range shuffled(count) {
				s.put(keyOf(i), randomBytes(i, size))
			}
			require(t, s.Checkpoint())
			require(t, s.Compact(t.Context()))
			if ratio := float64(s.Stats().DiskBytes) / float64(count*(size+len(keyOf(0)))); ratio > 1.2 {
				t.Errorf("the store takes %.2f times its data", ratio)
			}
			s.verify()
		})
	}
}

func TestSharedSlotsComeBackWhenTheirLastValueGoes(t *testing.T) {
	opts := bftree.Options{Durability: bftree.NoLog}
	s := newSubject(t, opts)
	for i := range 400 {
		s.put(keyOf(i), randomBytes(i, 2100))
	}
	require(t, s.Compact(t.Context()))
	snapshot, before := s.snapshot(), slices.Clone(s.want)
	for part := range slices.Chunk(shuffled(400), 100) {
		for _, i := range part {
			s.put(keyOf(i), valueOf(i, 10))
		}
		require(t, s.Checkpoint())
		s.put(keyOf(1000), randomBytes(0, 100_000))
		s.verify()
	}
	verifyRecords(t, before, snapshot)
	require(t, snapshot.Close())
	s.delete(keyOf(1000))
	s.reopen(opts)
	require(t, s.Compact(t.Context()))
	if s.verify(); s.Stats().DiskBytes > 16*pageSize {
		t.Errorf("the store still takes %d bytes", s.Stats().DiskBytes)
	}
}
