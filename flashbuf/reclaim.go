package flashbuf

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/gobftree/go-bftree/internal/buffer"
)

// Reclaim makes progress toward a free block of want bytes. It defragments if enough
// bytes are free but no hole is large enough, and otherwise evicts by the policy.
// Eviction alone would empty the buffer in the end, so repeated calls satisfy any want
// up to Traits.Largest.
func (m *manager) Reclaim(want buffer.Size, evict buffer.Evictor) error {
	if want > m.traits.Largest {
		return fmt.Errorf("flashbuf: no room can be made for %d bytes: the largest block is %d", want, m.traits.Largest)
	}
	length := m.heap.lengthFor(want)
	m.mu.Lock()
	defer m.mu.Unlock()
	if want == 0 && !m.Low() || want > 0 && m.findLocked(length, buffer.Normal) != 0 {
		return nil
	}
	if want > 0 && m.tryQuarantineLocked(length) {
		return m.defragmentLocked(evict)
	}
	if m.rounds != math.MaxUint32 {
		if units, action := m.chooser.choose(max(m.batchBytes, int64(want))); len(units) > 0 {
			return m.evictLocked(units, action, evict)
		}
	}
	if m.rounds != 0 || m.heap.quarantine != (extent{}) {
		m.roundEnded.Wait()
		return nil
	}
	// Only blocks that are still being filled are left. The Evictor waits for
	// their latches, which is better than to spin.
	return m.evictLocked(m.lists.oldest(nil, freshList, 1, 1), buffer.Evict, evict)
}

// evictLocked runs one round, in which evict applies action to units. The caller holds
// manager.mu, which is released while evict runs.
func (m *manager) evictLocked(units []ref, action buffer.Action, evict buffer.Evictor) error {
	round := listID(bits.TrailingZeros32(^m.rounds))
	m.rounds |= 1 << round
	victims := make([]buffer.Victim, len(units))
	var drops, commits uint64
	for i, r := range units {
		h := m.heap.header(r)
		victims[i] = buffer.Victim{Owner: h.owner, Block: m.heap.addr(r), Action: action}
		if action == buffer.DropClean || h.state == buffer.Clean {
			drops++
		} else {
			commits = 1
		}
		m.lists.moveToHead(firstRound+round, r)
	}

	err := m.runUnlocked(evict, victims)

	if err == nil {
		m.cleanDrops += drops
		m.evictionCommits += commits
	}
	m.requeueLocked(firstRound+round, err == nil && action == buffer.DropClean)
	m.rounds &^= 1 << round
	m.roundEnded.Broadcast()
	return err
}

// requeueLocked moves the units that survived a round back to the cold region. If
// dropped is set they have no clean part left, whatever their state says, and go to the
// dirty list. Otherwise they go to the tail of their list, to be the next victims. The
// caller holds manager.mu.
func (m *manager) requeueLocked(round listID, dropped bool) {
	for left := &m.lists.byID[round]; left.head != 0; {
		if dropped {
			m.lists.moveToHead(dirtyList, left.tail)
		} else {
			m.lists.moveToTail(m.lists.coldList(m.heap.header(left.head).state), left.head)
		}
	}
}

func (m *manager) runUnlocked(evict buffer.Evictor, victims []buffer.Victim) error {
	m.mu.Unlock()
	defer m.mu.Lock()
	return evict(victims)
}

// Small dirty units outlive the leaves around them and leave holes that no leaf
// fits. Moving a few of them costs no I/O, whereas evicting until a hole happens
// to appear would commit them early.

// searchBlocks bounds the search for an extent. That many blocks of the smallest size
// still span the largest block.
const searchBlocks = 2 * int(int64(buffer.MaxBlock)/minBlockBytes)

// tryQuarantineLocked quarantines an extent of at least length whose units can all move
// elsewhere. It returns false if there is no such extent, if another is in quarantine,
// or if too few bytes are free for defragmenting to pay. The caller holds manager.mu.
func (m *manager) tryQuarantineLocked(length grains) bool {
	if m.heap.quarantine != (extent{}) || m.spareLocked() < m.heap.bytes(length)+m.size/16 {
		return false
	}
	e := m.cheapestExtentLocked(length)
	if e == (extent{}) {
		return false
	}
	m.heap.beginQuarantine(e)
	for r := e.start; r != e.end; r = m.heap.after(r) {
		if h := m.heap.header(r); h.use() == inUse && m.heap.find(h.length) == 0 {
			m.heap.endQuarantine()
			return false
		}
	}
	return true
}

// cheapestExtentLocked returns the extent of at least length that is cheapest to empty,
// or the zero extent. It slides a window over the blocks that follow a large hole. A
// unit costs the square of its length, since short units fit elsewhere most easily. The
// caller holds manager.mu.
func (m *manager) cheapestExtentLocked(length grains) extent {
	var best extent
	bestCost, cost := int64(math.MaxInt64), int64(0)
	origin := m.heap.findLargeHole(length)
	e := extent{origin, origin}
	for blocks := 0; blocks < searchBlocks; blocks++ {
		if blocks >= searchBlocks/16 && best != (extent{}) {
			break
		}
		if e.end == m.heap.end {
			e, cost = extent{firstBlock, firstBlock}, 0
		}
		h := m.heap.header(e.end)
		e.end = m.heap.after(e.end)
		if h.use() == inUse && (h.list == freshList || h.list >= firstRound) { // busy
			e.start, cost = e.end, 0
			continue
		}
		cost += moveCost(h)
		for ; grains(e.end-e.start) >= length; e.start = m.heap.after(e.start) {
			if cost < bestCost {
				best, bestCost = e, cost
			}
			cost -= moveCost(m.heap.header(e.start))
		}
	}
	return best
}

// findLargeHole returns a free block of at least half of length, or failing that a
// quarter, and so on. The heap must have a free block.
func (h *heap) findLargeHole(length grains) ref {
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

// defragmentLocked has evict move the units out of the quarantined extent, and ends the
// quarantine. The units keep their positions on their lists. The caller holds
// manager.mu, which is released while evict runs.
func (m *manager) defragmentLocked(evict buffer.Evictor) error {
	var victims []buffer.Victim
	for r := m.heap.quarantine.start; r != m.heap.quarantine.end; r = m.heap.after(r) {
		if h := m.heap.header(r); h.use() == inUse {
			victims = append(victims, buffer.Victim{Owner: h.owner, Block: m.heap.addr(r), Action: buffer.Move})
		}
	}
	err := m.runUnlocked(evict, victims)
	m.heap.endQuarantine()
	m.updatePressureLocked()
	m.roundEnded.Broadcast()
	return err
}
