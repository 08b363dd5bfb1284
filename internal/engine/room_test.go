package engine

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/stats"
)

func TestNewWritesWaitForOneThatStarves(t *testing.T) {
	q := roomQueue{waiting: new(atomic.Int32), counters: new(stats.Counters)}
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
