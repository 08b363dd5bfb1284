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
