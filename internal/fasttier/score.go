package fasttier

import (
	"math"
	"sync/atomic"
)

// A score counts the uses of a key, or the scans of a leaf, each for half as much
// with every half-life that has passed since.
type score float32

// A tick is a moment on the clock. It wraps around.
type tick uint32

const (
	ticksPerHalfLife = 16
	// halfLife is in tierfuls of reads. If a hot set fits in the tier, each of its
	// records is thus used a few times before its score has halved.
	halfLife = 1.5
)

// clock measures time in the bytes that are read past memory, so that an idle
// store forgets nothing.
type clock struct {
	bytes     atomic.Int64
	tickBytes int64
}

func (c *clock) init(capacity int64) {
	c.tickBytes = int64(float64(capacity) * halfLife / ticksPerHalfLife)
}

func (c *clock) advance(bytes int64) {
	if bytes > 0 {
		c.bytes.Add(bytes)
	}
}

func (c *clock) now() tick { return tick(c.bytes.Load() / c.tickBytes) }

// age brings the scores up to now, with the uses that the spill's hint has counted.
func (s *spill) age(h hint, now tick) {
	decay := score(math.Exp2(-float64(now-s.stamp) / ticksPerHalfLife))
	s.stamp, s.scans = now, s.scans*decay+h.scans()
	for i := range s.items {
		it := &s.items[i]
		if it.score *= decay; !it.ghost {
			it.score += h.uses(hashOf(it.key))
		}
	}
}

// A bar is the score that a record needs to enter the tier. It stays there down to
// half of that, and its key is remembered down to a quarter.
type bar score

const (
	// Up to this fill one use is enough. From there the bar doubles with each
	// sixteenth, which keeps the log from getting so full that cleaning is dear.
	roomyFill   = 0.7
	barDoubling = 1.0 / 16

	// floatCost is the write of a whole leaf, counted in saved reads.
	floatCost = 1.5
)

func barFor(fill float64) bar { return bar(math.Exp2(max(fill-roomyFill, 0) / barDoubling)) }

func (b bar) admits(s score) bool    { return s >= score(b) }
func (b bar) keeps(s score) bool     { return s >= score(b)/2 }
func (b bar) remembers(s score) bool { return s >= score(b)/4 }

// prune drops what has become too cold.
func (s *spill) prune(b bar) {
	if s.whole = s.whole && b.keeps(s.scans); s.whole {
		return
	}
	if !b.remembers(s.scans) {
		s.scans = 0
	}
	kept := s.items[:0]
	for _, it := range s.items {
		if !b.keeps(it.score) {
			it.dropValue()
		}
		if b.remembers(it.score) {
			kept = append(kept, it)
		}
	}
	s.items = kept
}
