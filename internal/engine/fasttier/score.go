package fasttier

import (
	"math"

	"github.com/gobftree/go-bftree/internal/base/atomic"
)

// A score is an exponentially decaying count of the uses of a key, or of the scans of a
// leaf.
type score float32

// A tick is a moment on the clock. It wraps around.
type tick uint32

const (
	ticksPerHalfLife = 16
	// halfLife is the bytes read while a score halves, as a multiple of the tier's capacity.
	// If a hot set fits in the tier, each of its records is thus used a few times in one
	// half-life.
	halfLife = 1.5
)

// clock measures time in bytes of reads that miss memory, so that scores do not decay in
// an idle store.
type clock struct {
	bytes     atomic.Int64
	tickBytes int64
}

func (c *clock) advance(bytes int64) {
	if bytes > 0 {
		c.bytes.Add(bytes)
	}
}

func (c *clock) now() tick { return tick(c.bytes.Load() / c.tickBytes) }

// age decays the scores of e to the time now, and adds the uses that h has counted. Each product is
// converted, which keeps a processor from fusing it with a sum. All processors then round alike.
func (e *entry) age(h hint, now tick) {
	decay := score(math.Exp2(-float64(now-e.stamp) / ticksPerHalfLife))
	e.stamp, e.scans = now, score(e.scans*decay)+h.scans()
	for i := range e.items {
		it := &e.items[i]
		it.score = score(it.score * decay)
		if !it.ghost {
			it.score += h.uses(hashOf(it.key))
		}
	}
}

// An admissionThreshold is the score that a record needs to enter the tier. The record
// stays until its score falls below half of the threshold, and its key stays as a ghost
// down to a quarter.
type admissionThreshold score

const (
	// While the log is no fuller than baseFill, the threshold is one use. It doubles with
	// each further doublingFill, which keeps the log from getting so full that cleaning is
	// expensive.
	baseFill     = 0.7
	doublingFill = 1.0 / 16

	// leafPromotionCost is the cost of writing a whole leaf, in reads saved.
	leafPromotionCost = 1.5
)

func thresholdFor(fill float64) admissionThreshold {
	return admissionThreshold(math.Exp2(max(fill-baseFill, 0) / doublingFill))
}

func (t admissionThreshold) admits(s score) bool    { return s >= score(t) }
func (t admissionThreshold) keeps(s score) bool     { return s >= score(t)/2 }
func (t admissionThreshold) remembers(s score) bool { return s >= score(t)/4 }

// prune demotes a whole leaf to single records, records to ghosts, and ghosts to
// nothing, as far as their scores have fallen below t.
func (e *entry) prune(t admissionThreshold) {
	e.whole = e.whole && t.keeps(e.scans)
	if e.whole {
		return
	}
	if !t.remembers(e.scans) {
		e.scans = 0
	}
	kept := e.items[:0]
	for _, it := range e.items {
		if !t.keeps(it.score) {
			it.dropValue()
		}
		if t.remembers(it.score) {
			kept = append(kept, it)
		}
	}
	e.items = kept
}
