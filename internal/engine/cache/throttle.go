package cache

import (
	"math"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// A throttle lowers the promotion rates of a crowded cache while promoting gains nothing, as when
// all keys are equally likely. It halves them whenever a quarter of the cache has been promoted
// with no change in the hit ratio, and restores them as soon as that ratio moves.
type throttle struct {
	halvings atomic.Int32
	_        [64]byte
	promoted atomic.Int64 // bytes, in this window

	mu           lock.Mutex[lock.Innermost]
	hits, misses uint64  // at the start of this window
	ratio        float64 // of hits, when the rates last changed
	windows      int     // since then
}

const (
	windowsPerCache   = 64
	windowsPerHalving = windowsPerCache / 4
	maxHalvings       = 4
	// steadyRatio is the change in the hit ratio that still counts as none, as a share of the misses.
	steadyRatio = 0.03
)

// admits draws whether to promote, given the rate that the options set.
func (c *Cache) admits(rate float64) bool {
	return sched.Random.Float64()*float64(int(1)<<c.throttle.halvings.Load()) < rate
}

// countPromotion counts a promotion of size bytes.
func (c *Cache) countPromotion(size int) {
	t, counters := &c.throttle, c.counters
	counters.Promotions.Add(1)
	if !c.Throttled || !c.buffer.Crowded() || t.promoted.Add(int64(size)) < c.Size()/windowsPerCache || !t.mu.TryLock() {
		return
	}
	defer t.mu.Unlock()
	t.promoted.Store(0)
	hits, misses := counters.Hits.Load()+counters.ScanHits.Load(), counters.Misses.Load()+counters.ScanMisses.Load()
	reads := float64(max(hits-t.hits+misses-t.misses, 1))
	ratio := float64(hits-t.hits) / reads
	chance := 4 * math.Sqrt(2*ratio*(1-ratio)/reads) // four standard errors of the difference
	t.hits, t.misses = hits, misses
	t.windows++
	switch {
	case math.Abs(ratio-t.ratio) > max(steadyRatio*(1-ratio), chance):
		t.halvings.Store(0)
	case t.windows == windowsPerHalving:
		t.halvings.Store(min(t.halvings.Load()+1, maxHalvings))
	default:
		return
	}
	t.ratio, t.windows = ratio, 0
}
