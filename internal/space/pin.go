package space

import (
	"cmp"
	"slices"

	"github.com/gobftree/go-bftree/mapping"
)

// Holder says who holds a pin.
type Holder uint8

// The holders of pins.
const (
	Snapshot Holder = iota
	Checkpoint
)

// A pin keeps the retired runs of which it is the latest to need them.
type pin struct {
	epoch   mapping.Epoch
	holder  Holder
	retired []retired
	slots   int64 // in retired
	frozen  int64 // of those, needed by no snapshot
}

type retired struct {
	run   Run
	birth mapping.Epoch
}

func (m *Map) searchLocked(epoch mapping.Epoch) (int, bool) {
	return slices.BinarySearchFunc(m.mu.pins, epoch, func(p *pin, epoch mapping.Epoch) int {
		return cmp.Compare(p.epoch, epoch)
	})
}

// Pin keeps the slots that are live at the end of epoch. It must be called
// before then, and once for an epoch.
func (m *Map) Pin(epoch mapping.Epoch, holder Holder) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mu.pins = append(m.mu.pins, &pin{epoch: epoch, holder: holder})
}

// Unpin frees the slots that only this pin needed.
func (m *Map) Unpin(epoch mapping.Epoch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	i, found := m.searchLocked(epoch)
	if !found {
		return
	}
	gone := m.mu.pins[i]
	m.mu.pins = slices.Delete(m.mu.pins, i, i+1)
	m.retireAgainLocked(gone, i)
	// Runs that a later checkpoint shared with this pin may be merely frozen now.
	for ; i < len(m.mu.pins); i++ {
		if p := m.mu.pins[i]; p.holder == Checkpoint && p.frozen < p.slots {
			m.retireAgainLocked(p, i+1)
		}
	}
}

func (m *Map) retireAgainLocked(p *pin, before int) {
	runs := p.retired
	m.frozenSlots.Add(-p.frozen)
	p.retired, p.slots, p.frozen = nil, 0, 0
	for _, r := range runs {
		m.retireLocked(r, before)
	}
}

// retireLocked gives r to the last of the pins before that place if it needs r,
// and otherwise frees it.
func (m *Map) retireLocked(r retired, before int) {
	count := int64(r.run.Count)
	if before == 0 || m.mu.pins[before-1].epoch < r.birth {
		m.mu.retiredSlots -= count
		m.freeLocked(r.run)
		return
	}
	keeper := m.mu.pins[before-1]
	keeper.retired = append(keeper.retired, r)
	keeper.slots += count
	for i := before - 1; i >= 0 && m.mu.pins[i].epoch >= r.birth; i-- {
		if m.mu.pins[i].holder == Snapshot {
			return
		}
	}
	keeper.frozen += count
	m.frozenSlots.Add(count)
}
