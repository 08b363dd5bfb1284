package engine

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestNewWritesWaitForOneThatStarves(t *testing.T) {
	var q roomQueue
	old := q.arrive()
	old.failed()
	if q.arrive(); old.starving {
		t.Fatal("one failure made a write starve")
	}
	time.Sleep(2 * starveAfter)
	old.failed()
	var passed atomic.Bool
	var later sync.WaitGroup
	later.Go(func() {
		q.arrive()
		passed.Store(true)
	})
	for range 1000 {
		runtime.Gosched()
	}
	if passed.Load() {
		t.Error("a new write went first")
	}
	old.leave()
	old.leave()
	later.Wait()
}
