package fuzz

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

var (
	onlySeed    = flag.Uint64("seed", 0, "run only this seed")
	scale       = flag.Int("scale", 1, "run this many times the usual number of seeds")
	crashPoints = flag.Int("crash-points", 0, "crash points to verify (default: a sample of 1000, or 250 with -short)")
)

func TestMain(m *testing.M) {
	if orders, isChild := os.LookupEnv(childVariable); isChild {
		fmt.Fprintln(os.Stderr, writeUntilKilled(orders))
		os.Exit(1)
	}
	if orders, isChild := os.LookupEnv(soakVariable); isChild {
		fmt.Fprintln(os.Stderr, soakUntilKilled(orders))
		os.Exit(1)
	}
	avoidHugePages()
	// The suites make much garbage and keep little. With a heap that small, the
	// runtime would spend most of the run collecting and faulting pages back in.
	ballast := make([]byte, 64<<20)
	m.Run()
	runtime.KeepAlive(ballast)
}

// sized chooses by the -short flag.
func sized(full, short int) int {
	if testing.Short() {
		return short
	}
	return full
}

// forSeeds runs test for the seeds from 1 to count, in parallel, and waits for them.
func forSeeds(t *testing.T, count int, test func(t *testing.T, seed uint64)) {
	first, last := uint64(1), uint64(count**scale)
	if *onlySeed != 0 {
		first, last = *onlySeed, *onlySeed
	}
	t.Run("seed", func(t *testing.T) {
		for seed := first; seed <= last; seed++ {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				test(t, seed)
			})
		}
	})
}

// wantReached fails a whole suite that never got to one of the named events.
func wantReached(t *testing.T, counts map[string]uint64, events ...string) {
	t.Helper()
	t.Logf("reached: %v", counts)
	if t.Failed() || *onlySeed != 0 {
		return
	}
	for _, event := range events {
		if counts[event] == 0 {
			t.Errorf("the suite never reached: %s", event)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("%s: got error %v, want %v", what, err, want)
	}
}

func mount(disk *simdisk.Disk) (unmount func()) { return vfs.Mount(disk.Root(), disk) }

func storeDir(root string) string { return filepath.Join(root, "store") }

const fileName = "bftree.db"

// storeFile returns the file of the store in dir.
func storeFile(dir string) string { return filepath.Join(dir, fileName) }

// openStore opens the store in dir with Open, or its file with OpenFile.
func openStore(dir string, asFile bool, options *bftree.Options) (*bftree.Tree, error) {
	if asFile {
		return bftree.OpenFile(storeFile(dir), options)
	}
	return bftree.Open(dir, options)
}

// openSimulated opens a new store on a disk of its own, for as long as the test runs.
func openSimulated(t *testing.T, g *workload.Generator, adjust func(*bftree.Options)) (*bftree.Tree, *simdisk.Disk) {
	t.Helper()
	disk := simdisk.New(g.Uint64())
	t.Cleanup(mount(disk))
	options := g.Options(disk.Root())
	adjust(options)
	must(t, disk.MkdirAll(storeDir(disk.Root())))
	tree, err := openStore(storeDir(disk.Root()), g.OneIn(2), options)
	must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("options:", workload.Describe(options))
		}
		_ = tree.Close() // a test that cares has closed it already
	})
	return tree, disk
}

func withSmallestCache(options *bftree.Options) { options.CacheSize = workload.SmallestCache }

// withPagedIndex gives a store a deep index, of which little stays in memory.
func withPagedIndex(options *bftree.Options) {
	small := ablate.Of(options)
	small.Fanout, small.IndexMemory = 4, 4<<10
}

// withFullCache makes sure that the cache fills. An index that is paged would keep it from
// that, since a node takes its leaves' mini-pages along when it is evicted.
func withFullCache(options *bftree.Options) {
	options.CacheSize, ablate.Of(options).IndexMemory = workload.SmallestCache, 0
}

// withFullFlashBuffer is withFullCache for the flash buffer.
func withFullFlashBuffer(options *bftree.Options) {
	withFullCache(options)
	options.Flash = cmp.Or(options.Flash, &flashbuf.Config{Policy: flashbuf.LSLRU})
}

// alongside runs the tasks to their end, and each chore over and over until then.
func alongside(tasks []func() error, chores ...func() error) error {
	var working, choring sync.WaitGroup
	var done atomic.Bool
	errs := make([]error, len(tasks)+len(chores))
	for i, chore := range chores {
		choring.Go(func() {
			for errs[i] == nil && !done.Load() {
				errs[i] = chore()
			}
		})
	}
	for i, task := range tasks {
		working.Go(func() { errs[len(chores)+i] = task() })
	}
	working.Wait()
	done.Store(true)
	choring.Wait()
	return errors.Join(errs...)
}
