package space

import "math"

// holes finds the lowest free run of a length, without searching every hole each time.
type holes struct {
	first uint64 // no slot before this is free
	// shorterThan has a bound for each region: every hole that starts in the region is shorter. Zero
	// means that no bound is known.
	shorterThan []uint32
}

const (
	regionSlots = 1024
	// longestRun is above any that is asked for. A hole of that length is never passed over.
	longestRun = 20 << 10
)

// find returns the start of the lowest run of count slots that busy lacks.
func (h *holes) find(busy *Set, count uint32) uint64 {
	h.first = busy.next(max(h.first, 1), math.MaxUint64, false)
	if count == 1 {
		return h.first
	}
	for region := h.first / regionSlots; ; region++ {
		h.shorterThan = padded(h.shorterThan, int(region)+1)
		if bound := h.shorterThan[region]; bound != 0 && bound <= count {
			continue
		}
		longest, end := uint64(0), (region+1)*regionSlots
		for start := busy.next(max(region*regionSlots, h.first), end, false); start < end; {
			taken := busy.next(start, start+uint64(count), true)
			if taken == start+uint64(count) {
				return start
			}
			longest, start = max(longest, taken-start), busy.next(taken, max(end, taken), false)
		}
		h.shorterThan[region] = uint32(longest) + 1
	}
}

// freed takes account of a run that has just left busy.
func (h *holes) freed(busy *Set, run Run) {
	h.first = min(h.first, uint64(run.Start))
	if len(h.shorterThan) == 0 {
		return
	}
	// The run may have lengthened a hole that starts before it.
	word := int(run.Start / 64)
	for limit := max(word-longestRun/64, 0); word > limit && (word > len(busy.words) || busy.words[word-1] == 0); {
		word--
	}
	start := uint64(max(word-1, 0)) * 64
	for region := start / regionSlots; region <= run.end()/regionSlots && region < uint64(len(h.shorterThan)); region++ {
		h.shorterThan[region] = 0
	}
}
