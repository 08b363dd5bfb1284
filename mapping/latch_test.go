package mapping

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gobftree/go-bftree/internal/buffer"
)

func (e *Entry) take(c claim) {
	if c == shared {
		e.RLock()
	} else {
		e.Lock()
	}
}

func (e *Entry) release(c claim) {
	if c == shared {
		e.RUnlock()
	} else {
		e.Unlock()
	}
}

// awaitParked returns once count goroutines are in the entry's queue.
func (e *Entry) awaitParked(count int) {
	for lot := e.lot(); ; runtime.Gosched() {
		lot.Lock()
		parked := slices.DeleteFunc(slices.Clone(lot.queue), func(w *waiter) bool { return w.entry != e })
		lot.Unlock()
		if len(parked) == count {
			return
		}
	}
}

func TestWritersExcludeEveryone(t *testing.T) {
	// The two entries share a lot, so that their waiters mingle.
	entries := make([]Entry, len(lots)+1)
	var holders [2]atomic.Int64
	var writes [2]atomic.Uint64
	var group sync.WaitGroup
	for seed := range uint64(16) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 2000 {
				i, c := random.IntN(2), [...]claim{shared, shared, exclusive}[random.IntN(3)]
				e := &entries[i*len(lots)]
				e.take(c)
				if held := claim(holders[i].Add(int64(c))); held > exclusive {
					t.Errorf("seed %d: the holders are %#x", seed, held)
				}
				if c == exclusive {
					e.setBlock(e.Block() + 8)
					writes[i].Add(1)
				}
				if random.IntN(4) == 0 {
					runtime.Gosched()
				}
				holders[i].Add(-int64(c))
				e.release(c)
			}
		})
	}
	group.Wait()
	for i := range writes {
		if got, want := entries[i*len(lots)].word.Load(), writes[i].Load()<<blockShift; got != want {
			t.Errorf("the word ends as %#x, want %#x", got, want)
		}
	}
}

func TestWaitersParkAndWakeInOrder(t *testing.T) {
	e := new(Entry)
	e.Lock()
	claims := []claim{exclusive, shared, shared, exclusive, shared}
	entered, leave := make(chan int), make(chan struct{})
	var group sync.WaitGroup
	for i, c := range claims {
		group.Go(func() {
			e.take(c)
			entered <- i
			<-leave
			e.release(c)
		})
		e.awaitParked(i + 1)
	}
	e.Unlock()
	for _, want := range [][]int{{0}, {1, 2}, {3}, {4}} {
		for range want {
			if got := <-entered; !slices.Contains(want, got) {
				t.Errorf("waiter %d entered in the turn of %v", got, want)
			}
		}
		for range want {
			leave <- struct{}{}
		}
	}
	group.Wait()
}

func TestReadersDoNotPassAParkedWriter(t *testing.T) {
	e := new(Entry)
	e.RLock()
	order := make(chan claim, 2)
	for i, c := range []claim{exclusive, shared} {
		go func() {
			e.take(c)
			order <- c
			e.release(c)
		}()
		e.awaitParked(i + 1)
	}
	e.RUnlock()
	if first, second := <-order, <-order; first != exclusive || second != shared {
		t.Fatal("the reader came before the writer")
	}
}

// The test plays a writer that takes the latch back before a woken waiter can run.
func TestNobodyStarves(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, c := range []claim{shared, exclusive} {
		e := new(Entry)
		e.Lock()
		var served atomic.Bool
		var group sync.WaitGroup
		group.Go(func() {
			e.take(c)
			served.Store(true)
			e.release(c)
		})
		for losses := 0; ; losses++ {
			e.awaitParked(1)
			if e.Unlock(); !e.TryLock() {
				break
			}
			if served.Load() {
				e.Unlock()
				break
			}
			if losses == patience {
				t.Fatalf("claim %#x was passed over %d times", c, losses+1)
			}
		}
		group.Wait()
	}
}

func TestEntryKeepsItsWidestValues(t *testing.T) {
	const block, born, changed = buffer.Addr(1<<43 - 8), Epoch(1<<48 - 1), Epoch(1<<47 + 5)
	e := new(Entry)
	e.Lock()
	e.setBlock(block)
	e.SetBorn(born)
	e.SetChanged(changed)
	if e.Block() != block || e.Born() != born || e.Changed() != changed || e.TryLock() {
		t.Fatalf("block %#x, born %#x, changed %#x, word %#x", e.Block(), e.Born(), e.Changed(), e.word.Load())
	}
	e.setBlock(0)
	if e.Unlock(); e.word.Load() != 0 {
		t.Fatalf("the word ends as %#x", e.word.Load())
	}
}
