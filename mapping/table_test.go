package mapping

import (
	"runtime"
	"testing"
)

func TestTableGrowsInPlaceAndReusesIDs(t *testing.T) {
	table := new(Table)
	const count = chunkEntries + 10
	var first *Entry
	for want := range PageID(count) {
		id, err := table.Alloc()
		if id != want || err != nil {
			t.Fatalf("Alloc = %d, %v; want %d", id, err, want)
		}
		table.Entry(id).Leaf.Slot = Slot(id)
		if id == 0 {
			first = table.Entry(id)
		}
	}
	for id := range PageID(count) {
		if got := table.Entry(id).Leaf.Slot; got != Slot(id) {
			t.Fatalf("entry %d has the slot of %d", id, got)
		}
	}
	if table.Entry(0) != first {
		t.Error("an entry moved")
	}
	if table.Free(7); table.Len() != count-1 {
		t.Errorf("Len = %d, want %d", table.Len(), count-1)
	}
	if id, err := table.Alloc(); id != 7 || err != nil {
		t.Errorf("Alloc = %d, %v; want the freed id", id, err)
	}
}

func TestDrainWaitsForHolders(t *testing.T) {
	table := new(Table)
	id, err := table.Alloc()
	if err != nil {
		t.Fatal(err)
	}
	e, drained := table.Entry(id), make(chan struct{})
	e.RLock()
	go func() {
		table.Drain()
		close(drained)
	}()
	for ; e.word.Load()&parkedBit == 0; runtime.Gosched() {
		select {
		case <-drained:
			t.Fatal("Drain returned while a latch was held")
		default:
		}
	}
	e.RUnlock()
	<-drained
}
