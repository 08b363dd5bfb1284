package idmap

import (
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/mapping"
)

func TestOnlyUsedChunksTakeMemory(t *testing.T) {
	var m Map[int]
	const far = 100*chunkSize + 1
	near := m.At(1)
	*near, *m.At(far) = 7, 8
	if m.Peek(1) != near || *m.Peek(far) != 8 || *m.At(far - 1) != 0 {
		t.Error("growth moved a value, or two ids share one")
	}
	if m.Peek(chunkSize) != nil || m.Peek(far+chunkSize) != nil {
		t.Error("an unused chunk has memory")
	}
	if m.Reset(); m.Peek(1) != nil || *m.At(far) != 0 {
		t.Error("a value outlived Reset")
	}
}

func TestConcurrentGrowthLosesNoValue(t *testing.T) {
	const writers, ids = 4, 50 * chunkSize
	var m Map[mapping.PageID]
	var group sync.WaitGroup
	for first := range mapping.PageID(writers) {
		group.Go(func() {
			for id := first; id < ids; id += writers {
				*m.At(id) = id
			}
		})
	}
	group.Wait()
	for id := range mapping.PageID(ids) {
		if got := *m.At(id); got != id {
			t.Fatalf("id %d has %d", id, got)
		}
	}
}
