package fasttier

import (
	"sync"
	"sync/atomic"
)

// A trial tells whether one kind of read is skewed enough for the tier to pay. It
// plays a miniature of a cache of the tier's size, in memory and on a sample of
// the keys, and compares its hits with those that uniform reads would get.
type trial struct {
	skewed atomic.Bool

	dataSize *atomic.Int64
	capacity int64
	weight   int64   // bytes of the tier that one slot stands for
	fading   float64 // what each sample leaves of the sums

	mu struct {
		sync.Mutex
		slots          []uint32 // fingerprints; zero is vacant
		occupied       int
		hits, expected float64
	}
}

const (
	maxTrialSlots = 8192
	// A trial passes with half as many hits again as expected, and some for luck.
	passFactor = 1.5
	passMargin = 6
	// A tier that can hold this share of the data pays without any skew.
	ampleShare = 0.5
)

func (t *trial) init(capacity int64, dataSize *atomic.Int64) {
	slots := min(capacity/blockSize, maxTrialSlots)
	t.dataSize, t.capacity, t.weight = dataSize, capacity, capacity/slots
	t.fading = 1 - 1/float64(min(max(slots/8, 64), 512))
	t.mu.slots = make([]uint32, slots)
}

func (t *trial) passes() bool {
	return t.skewed.Load() || float64(t.capacity) >= ampleShare*float64(t.dataSize.Load())
}

// observe counts a read of size bytes. Keys are sampled in proportion to their
// size, so it returns the bytes that the read stands for, which are mostly none.
func (t *trial) observe(hash keyHash, size int) int64 {
	if int64(hash>>40)*t.weight>>24 >= int64(size) {
		return 0
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	m := &t.mu
	slot, fingerprint := &m.slots[uint32(hash)%uint32(len(m.slots))], uint32(hash>>13)|1
	m.hits *= t.fading
	m.expected = m.expected*t.fading + float64(m.occupied)*float64(t.weight)/float64(max(t.dataSize.Load(), t.capacity))
	switch *slot {
	case fingerprint:
		m.hits++
	case 0:
		m.occupied++
	}
	*slot = fingerprint
	t.skewed.Store(m.hits > passFactor*m.expected+passMargin)
	return t.weight
}
