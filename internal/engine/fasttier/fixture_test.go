package fasttier_test

// These tests reach the tier as a user does, through package bftree.

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// The proportions of the HotRAP paper, at a small size.
const (
	seed      = 1
	records   = 30_000
	valueSize = 192
	hotCount  = records / 20
	fastSize  = records * 200 / 10
	cacheSize = 128 << 10
)

// fixture is a loaded store and the version of each of its records.
type fixture struct {
	*testing.T
	tree     *bftree.Tree
	dir      string
	options  bftree.Options
	rand     *rand.Rand
	versions []uint64
	warnings warnings
}

// warnings collects what is logged.
type warnings struct {
	sync.Mutex
	text strings.Builder
}

func (w *warnings) Write(p []byte) (int, error) {
	w.Lock()
	defer w.Unlock()
	return w.text.Write(p)
}

func keyOf(i int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(i)<<8) }

func valueOf(i int, version uint64) []byte {
	value := make([]byte, valueSize)
	binary.BigEndian.PutUint64(value, version)
	binary.BigEndian.PutUint64(value[valueSize-8:], uint64(i))
	return value
}

// mounted returns a directory on a file system, for the length of a test.
func mounted(t *testing.T, fs vfs.FS) string {
	dir := t.TempDir()
	t.Cleanup(vfs.Mount(dir, fs))
	return dir
}

// newFixture loads a store in memory, whose tier is in a real directory.
func newFixture(t *testing.T, changes ...func(*bftree.Options)) *fixture {
	t.Logf("seed %d", seed)
	r := &fixture{T: t, dir: mounted(t, vfs.NewMemory()), rand: rand.New(rand.NewPCG(seed, 0)), versions: make([]uint64, records)}
	r.options = bftree.Options{
		CacheSize: cacheSize, Durability: bftree.NoLog, FastDir: filepath.Join(t.TempDir(), "fast"), FastSize: fastSize,
		Logger: slog.New(slog.NewTextHandler(&r.warnings, &slog.HandlerOptions{Level: slog.LevelWarn})),
	}
	for _, change := range changes {
		change(&r.options)
	}
	r.open()
	t.Cleanup(func() { _ = r.tree.Close() })
	r.must(r.tree.BulkLoad(func(yield func(key, value []byte) bool) {
		for i := 0; i < records && yield(keyOf(i), valueOf(i, 0)); i++ {
		}
	}))
	return r
}

func (r *fixture) must(err error) {
	if err != nil {
		r.Helper()
		r.Fatal(err)
	}
}

func (r *fixture) open() {
	tree, err := bftree.Open(r.dir, &r.options)
	r.must(err)
	r.tree = tree
}

func (r *fixture) fastPath() string { return filepath.Join(r.options.FastDir, "bftree.fast") }

func (r *fixture) wantWarnings(text string, count int) {
	r.Helper()
	r.warnings.Lock()
	defer r.warnings.Unlock()
	if log := r.warnings.text.String(); strings.Count(log, text) != count {
		r.Errorf("want %d warnings with %q, got:\n%s", count, text, log)
	}
}

func (r *fixture) atMost(what string, got, limit float64) {
	r.Helper()
	if r.Logf("%s: %.3g", what, got); got > limit {
		r.Errorf("%s is %.3g, want at most %v", what, got, limit)
	}
}

// hot returns record i of a hot set. The sets are scattered, and do not overlap.
func hot(set, i int) int { return (set*hotCount + i) * 7919 % records }

func (r *fixture) uniform() int { return r.rand.IntN(records) }

// hotspot sends 95% of the draws to a hot set.
func (r *fixture) hotspot(set int) func() int {
	return func() int {
		if r.rand.IntN(100) < 95 {
			return hot(set, r.rand.IntN(hotCount))
		}
		return r.uniform()
	}
}

func mismatch(i int, got []byte, version uint64) error {
	if !bytes.Equal(got, valueOf(i, version)) {
		return fmt.Errorf("record %d is %x, want version %d", i, got, version)
	}
	return nil
}

func (r *fixture) put(i int) {
	r.versions[i]++
	r.must(r.tree.Put(keyOf(i), valueOf(i, r.versions[i])))
}

// slowShare checks a number of gets, and returns the share that read a leaf.
func (r *fixture) slowShare(count int, draw func() int) float64 {
	before := r.tree.Stats()
	for range count {
		i := draw()
		value, err := r.tree.Get(keyOf(i))
		r.must(err)
		r.must(mismatch(i, value, r.versions[i]))
	}
	after := r.tree.Stats()
	return float64(after.Misses-before.Misses-(after.FastHits-before.FastHits)) / float64(count)
}

func (r *fixture) warmUp(set int) { r.slowShare(20*hotCount, r.hotspot(set)) }

func (r *fixture) wantWarm(set int) {
	r.Helper()
	r.atMost("the share of gets that read a leaf", r.slowShare(hotCount, r.hotspot(set)), 0.08)
}

// scan checks the records from first on, and returns the leaves that it read.
func (r *fixture) scan(first, count int) float64 {
	before := r.tree.Stats().LeafReads
	it := r.tree.NewIter(bftree.Range{Start: keyOf(first), End: keyOf(first + count)})
	i := first
	for _, value := range it.All() {
		r.must(mismatch(i, value, r.versions[i]))
		i++
	}
	if r.must(it.Close()); i != first+count {
		r.Fatalf("a scan from %d ended at %d, want %d", first, i, first+count)
	}
	return float64(r.tree.Stats().LeafReads - before)
}
