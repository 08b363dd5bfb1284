package tree_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
)

func TestAGetLoadsOnlyTheNodesOnItsPath(t *testing.T) {
	f := enginetest.Cold(t, 2000, enginetest.Options{})
	reads, height := &f.File.ChainReads, f.Tree.Root().Height()
	if reads.Store(0); f.Tree.Root().Stub() == nil || height < 3 {
		t.Fatalf("the root, of height %d, is loaded already or too low", height)
	}
	for range 2 {
		if f.Get(enginetest.Key(1000)); reads.Load() != uint64(height) {
			t.Fatalf("%d nodes were read, want %d", reads.Load(), height)
		}
	}
}

func TestUnchangedNodesAreEvictedWithNoWrite(t *testing.T) {
	const limit = 16 << 10
	f := enginetest.Cold(t, 3000, enginetest.Options{IndexMemory: limit})
	for i := 0; i < 6000; i += 37 {
		if f.Get(enginetest.Key(i % 3000)); f.Usage().IndexMemory > limit {
			t.Fatalf("the index takes %d bytes", f.Usage().IndexMemory)
		}
	}
	pages := f.File
	if reads, writes := pages.ChainReads.Load(), pages.ChainWrites.Load(); writes > 0 || int64(reads) <= f.Counters.IndexSlots.Load() {
		t.Fatalf("%d nodes were read, and %d written", reads, writes)
	}
}

func TestChangesAndCutsOutliveTheEvictionOfTheirNodes(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			options := enginetest.Options{IndexMemory: 12 << 10, NeverMerge: seed == 0}
			f := enginetest.Cold(t, 1000, options)
			for range 4 {
				snapshot, want := f.Snapshot()
				for range 150 {
					switch i, choice := random.IntN(1200), random.IntN(50); {
					case choice == 0:
						f.Checkpoint()
					case choice < 15:
						f.Delete(i)
					default:
						f.Put(i, []int{10, 500, 5000}[random.IntN(3)])
					}
				}
				f.VerifyReader(snapshot, want)
				snapshot.Close()
				f.Verify()
			}
			f.Reopen(options).Verify()
		})
	}
}

func TestUnmergedRecordsEnterTheBufferAtLoadOrAtTheNextWrite(t *testing.T) {
	f := enginetest.Cold(t, 100, enginetest.Options{})
	f.Put(50, 1000)
	f = f.Reopen(enginetest.Options{})
	wantParked := func(want bool) {
		t.Helper()
		f.WithLeaf(50, func(l *leaf.Leaf) {
			if !l.Dirty() || (l.Block() == 0) != want {
				t.Fatalf("dirty is %v, in block %d", l.Dirty(), l.Block())
			}
		})
	}
	wantParked(false)
	f.WithLeaf(50, func(l *leaf.Leaf) { l.Park(l.CopyChanges()) })
	wantParked(true)
	parked := f.Usage().IndexMemory
	if f.Get(enginetest.Key(50)) > 0 {
		t.Error("a parked record took a read")
	}
	f.Put(50, 1100)
	if wantParked(false); f.Usage().IndexMemory > parked-1000 {
		t.Errorf("the index went from %d bytes to %d", parked, f.Usage().IndexMemory)
	}
	f.Verify()
}

// indexWrites returns the pages that a checkpoint writes, without the two of the slot map.
func indexWrites(f *enginetest.Fixture) int {
	before := f.File.ChainWrites.Load()
	f.Checkpoint()
	return max(int(f.File.ChainWrites.Load()-before)-2, 0)
}

func TestWriteIndexWritesOnlyThePathsThatChanged(t *testing.T) {
	f := enginetest.Cold(t, 2000, enginetest.Options{})
	f.Verify() // loads every node
	height := f.Tree.Root().Height()
	for i, step := range []struct {
		puts []int
		want int
	}{{nil, 0}, {[]int{0}, height}, {nil, 0}, {[]int{0, 1, 1999}, 2*height - 1}} {
		for _, key := range step.puts {
			f.Put(key, 10)
		}
		if got := indexWrites(f); got != step.want {
			t.Errorf("step %d wrote %d nodes, want %d", i, got, step.want)
		}
	}
	f.Reopen(enginetest.Options{}).Verify()
}

func TestAFailedReadOfTheScratchFileFailsOnlyThatRead(t *testing.T) {
	f := enginetest.New(t, enginetest.Options{BufferSize: 8 << 20})
	f.Fill(2000, 1500)
	snapshot, want := f.Snapshot()
	defer snapshot.Close()
	f.MergeAll()
	f.Scratch.ReadErr = errors.New("the scratch file is unreadable")
	if _, err := enginetest.Scan(snapshot); !errors.Is(err, f.Scratch.ReadErr) {
		t.Fatalf("got %v", err)
	}
	f.Fill(2000, 8) // No latch is left behind, and the store takes writes.
	f.Scratch.ReadErr = nil
	f.VerifyReader(snapshot, want)
}
