package reshape_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/minipage"
)

func TestDeletesJoinLeavesUnlessNeverMerge(t *testing.T) {
	for _, neverMerge := range []bool{false, true} {
		f := enginetest.Cold(t, 1000, enginetest.Options{NeverMerge: neverMerge})
		leaves := &f.Counters.Leaves
		before := leaves.Load()
		snapshot, want := f.Snapshot()
		for i := range 1000 {
			if i%20 > 0 {
				f.Delete(i)
			}
		}
		if after := leaves.Load(); neverMerge && after != before || !neverMerge && after > before/4 {
			t.Errorf("NeverMerge %v: %d leaves became %d", neverMerge, before, after)
		}
		f.VerifyReader(snapshot, want)
		snapshot.Close()
		f.Verify()
	}
}

func TestSplitsStayInMemoryWhileTheBufferHasRoom(t *testing.T) {
	f := enginetest.New(t, enginetest.Options{})
	for i := range 1000 {
		f.Put(i*389%1000, 100)
	}
	if leaves, writes := f.Counters.Leaves.Load(), f.File.LeafWrites.Load(); leaves < 20 || writes > 0 {
		t.Errorf("%d leaves took %d writes", leaves, writes)
	}
	f.Verify()
}

// Isolating a record makes a fence one byte longer than its key, which must fit an index node.
func TestAnIsolatedRecordSurvivesACheckpoint(t *testing.T) {
	const size = minipage.MaxStoredKeySize - 1
	f := enginetest.New(t, enginetest.Options{})
	// The deletes leave an empty leaf between two long fences that share no prefix.
	for _, step := range []string{"+a0", "+a1", "+a2", "+z0", "+z1", "+z2", "-a2", "-z0", "-a1", "-z1", "+m0"} {
		op := record.Op{Kind: record.Delete, Key: append(bytes.Repeat([]byte{step[1]}, size-1), step[2])}
		f.Model.Delete(op.Key)
		if step[0] == '+' {
			op.Kind, op.Value = record.Put, make([]byte, minipage.MaxInline-size)
			f.Model.Put(op.Key, op.Value)
		}
		_, err := f.Write(op)
		enginetest.Must(t, err)
		f.MergeAll()
	}
	var span record.Span
	if f.Tree.Root().Locate(bytes.Repeat([]byte("m"), size), record.Forward, &span); len(span.Low) != size+1 {
		t.Fatalf("the record was not isolated: the next fence has %d bytes", len(span.Low))
	}
	f.Reopen(enginetest.Options{}).Verify()
}

func TestOverwritesPackTheLeavesThatInsertsLeft(t *testing.T) {
	const keys = 8000
	// With two values to a leaf, no leaf can be saved, and trying would only cost I/O.
	for size, wantJoins := range map[int]bool{100: true, 1400: false} {
		f, random := enginetest.New(t, enginetest.Options{BufferSize: 256 << 10}), rand.New(rand.NewPCG(1, 0))
		counters := f.Counters
		for _, i := range random.Perm(keys) {
			f.Put(i, size)
		}
		if joins := counters.Joins.Load(); joins > 0 {
			t.Errorf("size %d: %d joins while the leaves grew", size, joins)
		}
		f.MergeAll()
		leaves, reads := counters.Leaves.Load(), f.File.LeafReads.Load()
		for range 4 * keys {
			f.Put(random.IntN(keys), size)
		}
		if now := counters.Leaves.Load(); wantJoins && now > leaves*9/10 || f.File.LeafReads.Load()-reads > 4*keys {
			t.Errorf("size %d: %d leaves became %d, in %d reads", size, leaves, now, f.File.LeafReads.Load()-reads)
		}
		f.Verify()
	}
}
