package bftree_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/base/ablate"
)

func TestAColdGetReadsOnePageAndAPutNone(t *testing.T) {
	const count, stride = 20_000, 100 // A leaf holds fewer keys than the stride.
	s := openSubject(t, t.TempDir(), bftree.Options{})
	s.load(count, 100)
	require(t, s.Close())
	tree, err := bftree.Open(s.dir, &bftree.Options{CacheSize: 1 << 20, DirectIO: true, Durability: bftree.NoLog})
	if err != nil && strings.Contains(err.Error(), "DirectIO") {
		t.Skip(err)
	}
	require(t, err)
	s.Tree = tree

	if probe, err := bftree.Open(t.TempDir(), &bftree.Options{IO: bftree.IOUring}); err == nil {
		if require(t, probe.Close()); !strings.HasPrefix(s.Stats().IO, "io_uring") {
			t.Errorf("a ring can be made, but the path is %q", s.Stats().IO)
		}
	}
	for i := 0; i < count; i += stride {
		get := func() { verifyKey(t, s.want, s, keyOf(i)) }
		put := func() { s.put(keyOf(i+stride/2), nil) }
		if cold, warm, blind := s.leafReads(get), s.leafReads(get), s.leafReads(put); cold != 1 || warm != 0 || blind != 0 {
			t.Fatalf("key %d: a cold Get read %d pages, a second %d, and a Put %d", i, cold, warm, blind)
		}
	}
}

func TestCachedCallsAllocateNothing(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		for _, opts.Durability = range []bftree.Durability{bftree.SyncLog, bftree.AsyncLog, bftree.NoLog} {
			opts.CacheSize = 8 << 20
			s := openSubject(t, t.TempDir(), opts)
			s.load(1000, 16)
			s.verify()
			tree := s.Tree
			allocations := testing.AllocsPerRun(50, func() {
				// These stay on the stack only if no argument escapes.
				key, value := [12]byte([]byte("key000000500")), [16]byte{}
				got, err := tree.AppendGet(value[:0], key[:])
				if err == nil {
					err = tree.Put(key[:], got)
				}
				if err != nil {
					t.Error(err)
				}
			})
			if allocations != 0 {
				t.Errorf("durability %d: %v allocations", opts.Durability, allocations)
			}
		}
	})
}

// openWithout is newSubject with some mechanisms off, as the control of an experiment.
func openWithout(t *testing.T, off ablate.Switches, opts bftree.Options) *subject {
	t.Helper()
	*ablate.Of(&opts) = off
	return newSubject(t, opts)
}

// absentKeyReads returns the leaf reads for each never-repeated absent key, once
// warm, with a cache of a quarter of the data.
func absentKeyReads(t *testing.T, off ablate.Switches) float64 {
	count := sized(60_000, 3)
	s := openWithout(t, off, bftree.Options{CacheSize: int64(count) * 64 / 4, Durability: bftree.NoLog})
	s.load(count, 52)
	order := shuffled(count)[:count/4]
	probe := func(suffix byte) {
		for _, i := range order {
			if _, err := s.Get(append(keyOf(i), suffix)); !errors.Is(err, bftree.ErrNotFound) {
				t.Fatal(err)
			}
		}
	}
	probe('a')
	reads := s.leafReads(func() { probe('b') })

	// Keys that a filter has ruled out arrive, and reach their leaves through splits.
	for _, i := range order {
		s.put(append(keyOf(i), 'b'), valueOf(i, 100))
		verifyKey(t, s.want, s, append(keyOf(i), 'a'))
	}
	for _, i := range order {
		verifyKey(t, s.want, s, append(keyOf(i), 'b'))
	}
	require(t, s.Check(t.Context()))
	return float64(reads) / float64(len(order))
}

func TestFiltersSpareTheReadsOfAbsentKeys(t *testing.T) {
	with, without := absentKeyReads(t, ablate.Switches{}), absentKeyReads(t, ablate.Switches{Filters: true})
	if t.Logf("reads for each key: %.4f, and %.4f without filters", with, without); with > 0.02 || without < 0.5 {
		t.Fail()
	}
}

// A reorganisation is writes that reshape the leaves of the hot keys, which are
// the multiples of hotStride, and the counter that proves it.
type reorganisation struct {
	write   func(s *subject, i int)
	counter func(bftree.Stats) uint64
}

const hotStride = 50

// hotMisses returns the share of reads of hot keys that missed the cache during
// a reorganisation and a final Compact.
func hotMisses(t *testing.T, off ablate.Switches, r reorganisation) float64 {
	const count = 10_000
	s := openWithout(t, off, bftree.Options{
		CacheSize: 256 << 10, Durability: bftree.NoLog, Tuning: bftree.Tuning{PromotionRate: 1},
	})
	s.load(count, 100)
	readHot := func() (misses uint64) {
		before := s.Stats().Misses
		for i := 0; i < count; i += hotStride {
			verifyKey(t, s.want, s, keyOf(i))
		}
		return s.Stats().Misses - before
	}
	readHot()
	misses := readHot()
	for n, i := range shuffled(count) {
		if i%hotStride != 0 {
			r.write(s, i)
		}
		if n%100 == 0 {
			misses += readHot()
		}
	}
	require(t, s.Compact(t.Context()))
	misses += readHot()
	if done := r.counter(s.Stats()); done < 100 {
		t.Errorf("only %d leaves were reshaped", done)
	}
	s.verify()
	return float64(misses) / (count / hotStride)
}

// A split that finds the buffer full drops some records, and how often depends on
// the pace of the evictor. So the bound is a share of the control, not zero.
func TestCachedRecordsSurviveReorganisation(t *testing.T) {
	if testing.Short() {
		t.Skip("rewrites six stores")
	}
	for name, r := range map[string]reorganisation{
		"merges": {func(s *subject, i int) { s.put(keyOf(i), valueOf(-i, 100)) }, func(s bftree.Stats) uint64 { return s.Merges }},
		"splits": {func(s *subject, i int) { s.put(keyOf(i), valueOf(-i, 250)) }, func(s bftree.Stats) uint64 { return s.Splits }},
		"joins":  {func(s *subject, i int) { s.delete(keyOf(i)) }, func(s bftree.Stats) uint64 { return s.Joins }},
	} {
		t.Run(name, func(t *testing.T) {
			with, without := hotMisses(t, ablate.Switches{}, r), hotMisses(t, ablate.Switches{Retention: true}, r)
			if t.Logf("misses for each hot key: %.3f, and %.3f without retention", with, without); with > without/4 || without < 0.5 {
				t.Fail()
			}
		})
	}
}
