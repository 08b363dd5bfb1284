package record

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
)

func TestBuilderEncodesAsAppendDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var b Builder
	for round := range 12 {
		b.Reset()
		var want Ops
		for i := range round * 4 {
			op := Op{Kind: Put, Key: []byte{byte(i)}, Value: bytes.Repeat([]byte{byte(round)}, random.IntN(1<<random.IntN(22)))}
			b.Append(op)
			if want = want.Append(op); random.IntN(10) == 0 && !bytes.Equal(b.Ops(), want) {
				t.Fatalf("round %d differs after operation %d", round, i)
			}
		}
		var readers sync.WaitGroup
		for range 2 {
			readers.Go(func() {
				if b.Size() != len(want) || !bytes.Equal(b.Ops(), want) {
					t.Errorf("round %d differs: %d bytes, want %d", round, b.Size(), len(want))
				}
			})
		}
		readers.Wait()
	}
}

func TestAReusedBuilderAllocatesNothing(t *testing.T) {
	var b Builder
	op := Op{Kind: Put, Key: []byte("key"), Value: make([]byte, pieceSize/4)}
	count := testing.AllocsPerRun(3, func() {
		for range 20 {
			b.Append(op)
		}
		b.Ops()
		b.Reset()
	})
	if count != 0 {
		t.Errorf("%v allocations for each use", count)
	}
}
