package flashbuf

import (
	"math"

	"github.com/gobftree/go-bftree/internal/buffer"
)

// Small dirty units outlive the leaves around them and leave holes that no leaf
// fits. Moving a few of them costs no I/O, whereas evicting until a hole happens
// to appear would commit them early.

// searchBlocks bounds the search for a stretch. It spans the largest block even
// if every block on the way is of the smallest size.
const searchBlocks = 2 * int(int64(buffer.MaxBlock)/minBlockBytes)

// fenceLocked fences off a stretch of at least length whose units can move
// elsewhere, if there is one and fragmentation wastes enough to be worth it.
func (m *manager) fenceLocked(length grains) bool {
	if m.heap.fence != (stretch{}) || m.spareLocked() < m.heap.bytes(length)+m.size/16 {
		return false
	}
	s := m.cheapestStretchLocked(length)
	if s == (stretch{}) {
		return false
	}
	m.heap.raiseFence(s)
	for r := s.start; r != s.end; r = m.heap.after(r) {
		if h := m.heap.header(r); h.use() == inUse && m.heap.find(h.length) == 0 {
			m.heap.lowerFence()
			return false
		}
	}
	return true
}

// cheapestStretchLocked slides a window over the blocks that follow one of the
// larger holes. A unit costs the square of its length, since short ones find
// another place most easily.
func (m *manager) cheapestStretchLocked(length grains) stretch {
	var best stretch
	bestCost, cost := int64(math.MaxInt64), int64(0)
	origin := m.heap.hole(length)
	s := stretch{origin, origin}
	for blocks := 0; blocks < searchBlocks; blocks++ {
		if blocks >= searchBlocks/16 && best != (stretch{}) {
			break
		}
		if s.end == m.heap.end {
			s, cost = stretch{firstBlock, firstBlock}, 0
		}
		h := m.heap.header(s.end)
		s.end = m.heap.after(s.end)
		if h.use() == inUse && (h.list == freshList || h.list >= firstRound) { // busy
			s.start, cost = s.end, 0
			continue
		}
		cost += moveCost(h)
		for ; grains(s.end-s.start) >= length; s.start = m.heap.after(s.start) {
			if cost < bestCost {
				best, bestCost = s, cost
			}
			cost -= moveCost(m.heap.header(s.start))
		}
	}
	return best
}

// hole returns a free block of at least half of length, or a quarter, and so on.
// The heap must have a free block.
func (h *heap) hole(length grains) ref {
	var r ref
	for r == 0 {
		length /= 2
		r = h.find(length)
	}
	return r
}

func moveCost(h *header) int64 {
	if h.use() == free {
		return 0
	}
	return int64(h.length) * int64(h.length)
}

// clearLocked has the units inside the fence moved, and lowers it. They stay on
// their lists, so each keeps its place in the order of use. It releases the lock
// while the Evictor works.
func (m *manager) clearLocked(evict buffer.Evictor) error {
	var victims []buffer.Victim
	for r := m.heap.fence.start; r != m.heap.fence.end; r = m.heap.after(r) {
		if h := m.heap.header(r); h.use() == inUse {
			victims = append(victims, buffer.Victim{Owner: h.owner, Block: m.heap.addr(r), Action: buffer.Move})
		}
	}
	err := m.runUnlocked(evict, victims)
	m.heap.lowerFence()
	m.gaugeLocked()
	m.roundEnded.Broadcast()
	return err
}
