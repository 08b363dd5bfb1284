package fasttier

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
)

// A shadowCache tells whether one kind of read is skewed enough for the tier to pay off.
// It simulates a direct-mapped cache of the tier's size on a hashed sample of the keys,
// and compares its hits with those that uniform reads would get.
type shadowCache struct {
	skewed atomic.Bool

	dataSize  *atomic.Int64
	capacity  int64
	slotBytes int64   // bytes of the tier that one slot stands for
	decay     float64 // multiplies hits and expected at each sample

	mu struct {
		lock.Mutex[lock.Innermost]
		slots          []uint32 // fingerprints; zero is vacant
		occupied       int
		hits, expected float64
	}
}

const (
	maxShadowSlots = 8192
	// Reads are skewed if the hits exceed skewFactor times the expected hits by skewMargin,
	// which allows for chance.
	skewFactor = 1.5
	skewMargin = 6
	// A tier that can hold this share of the data pays without any skew.
	ampleShare = 0.5
)

func (c *shadowCache) init(capacity int64, dataSize *atomic.Int64) {
	slots := min(capacity/blockSize, maxShadowSlots)
	c.dataSize, c.capacity, c.slotBytes = dataSize, capacity, capacity/slots
	c.decay = 1 - 1/float64(min(max(slots/8, 64), 512))
	c.mu.slots = make([]uint32, slots)
}

// worthCaching reports whether the tier should admit this kind of read.
func (c *shadowCache) worthCaching() bool {
	return c.skewed.Load() || float64(c.capacity) >= ampleShare*float64(c.dataSize.Load())
}

// observe records a read of size bytes. A key is sampled with a probability in
// proportion to its size. observe returns the bytes of reading that the sample stands
// for, or zero if the key is not sampled.
func (c *shadowCache) observe(hash keyHash, size int) int64 {
	if int64(hash>>40)*c.slotBytes>>24 >= int64(size) {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	m := &c.mu
	slot, fingerprint := &m.slots[uint32(hash)%uint32(len(m.slots))], uint32(hash>>13)|1
	m.hits = float64(m.hits * c.decay) // See entry.age for the conversions.
	m.expected = float64(m.expected*c.decay) + float64(m.occupied)*float64(c.slotBytes)/float64(max(c.dataSize.Load(), c.capacity))
	switch *slot {
	case fingerprint:
		m.hits++
	case 0:
		m.occupied++
	}
	*slot = fingerprint
	c.skewed.Store(m.hits > skewFactor*m.expected+skewMargin)
	return c.slotBytes
}
