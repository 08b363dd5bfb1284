package bftree_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

const fullDiskKeys = 2000

// drawBatch returns a batch larger than the cache, and what it makes of before.
// Its operations overlap, and reach past both ends of the tree.
func drawBatch(random *rand.Rand, before model.Records) (*bftree.Batch, model.Records) {
	b, after := new(bftree.Batch), slices.Clone(before)
	for n := range 1500 {
		i := random.IntN(fullDiskKeys+200) - 100
		key := append(keyOf(i), make([]byte, []int{0, 0, 0, 1, 1000}[random.IntN(5)])...)
		switch choice := random.IntN(300); {
		case choice == 0:
			doomed := keyRange(i, i+random.IntN(200))
			b.DeleteRange(doomed)
			after.DeleteRange(doomed)
		case choice < 60:
			b.Delete(key)
			after.Delete(key)
		default:
			value := valueOf(n, []int{0, 20, 200, 200, 200, 200, 900, 2500}[random.IntN(8)])
			b.Put(key, value)
			after.Put(key, value)
		}
	}
	b.Put([]byte("witness"), nil)
	after.Put([]byte("witness"), nil)
	return b, after
}

// verifySeeks checks seeks at random places, and turns right after them.
func verifySeeks(t *testing.T, want model.Records, random *rand.Rand, from source) {
	t.Helper()
	it := from.NewIter(bftree.Range{})
	for range 100 {
		key := keyOf(random.IntN(fullDiskKeys))
		verifyKey(t, want, from, key)
		at, _ := want.Search(key)
		if random.IntN(2) == 0 {
			it.SeekGE(key)
		} else {
			it.SeekLT(key)
			at--
		}
		for moves := 0; moves < 20 && at >= 0 && at < len(want); moves++ {
			if !bytes.Equal(it.Key(), want[at].Key) {
				t.Fatalf("%d moves from %q the key is %.20q, want %.20q: %v", moves, key, it.Key(), want[at].Key, it.Err())
			}
			if moves%9 < 4 {
				it.Next()
				at++
			} else {
				it.Prev()
				at--
			}
		}
	}
	require(t, it.Close())
}

func TestABatchThatFillsTheDiskIsWholeOrAbsent(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		for seed := range uint64(sized(3, 3)) {
			opts.Durability = bftree.Durability(seed % 3)
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { testFullDisk(t, opts, rand.New(rand.NewPCG(seed, 0))) })
		}
	})
}

func testFullDisk(t *testing.T, opts bftree.Options, random *rand.Rand) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, opts)
	s.load(fullDiskKeys, 100)
	before, earlier := s.want, s.snapshot()
	b, after := drawBatch(random, before)
	disk.SetCapacity(disk.Used() + random.Int64N(400<<10))
	wantError(t, s.Apply(b), syscall.ENOSPC)

	outcome := func(from source) model.Records {
		if _, err := from.Get([]byte("witness")); err == nil {
			return after
		}
		return before
	}
	now := outcome(s)
	for from, want := range map[source]model.Records{s: now, s.snapshot(): now, earlier: before} {
		verifyRecords(t, want, from)
		verifySeeks(t, want, random, from)
	}

	disk.SetCapacity(simdisk.Unlimited)
	wantError(t, s.Put(keyOf(1), nil), syscall.ENOSPC, "reopened")
	wantError(t, s.Sync(), syscall.ENOSPC)
	wantError(t, s.Close(), syscall.ENOSPC)

	s = openSubject(t, dir, opts)
	s.want = outcome(s)
	s.verify()
	require(t, s.Apply(b))
	s.want = after
	s.verify()
}
