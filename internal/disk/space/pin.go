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

// A pin protects the slots that are live at the end of its epoch. Several pins may need
// the same retired run, which is then listed in only the newest of them.
type pin struct {
	epoch       mapping.Epoch
	holder      Holder
	retired     []retiredRun
	slots       int64 // the total of the runs in retired
	pendingFree int64 // of those, needed by no snapshot
}

type retiredRun struct {
	run   Run
	birth mapping.Epoch
}

// searchPinsLocked returns the index of the first pin at or after epoch, and whether
// that pin is on epoch. The caller holds Map.mu.
func (m *Map) searchPinsLocked(epoch mapping.Epoch) (int, bool) {
	return slices.BinarySearchFunc(m.mu.pins, epoch, func(p *pin, epoch mapping.Epoch) int {
		return cmp.Compare(p.epoch, epoch)
	})
}

// Pin protects the slots that are live at the end of epoch. It must be called before
// epoch ends, and at most once for each epoch.
func (m *Map) Pin(epoch mapping.Epoch, holder Holder) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mu.pins = append(m.mu.pins, &pin{epoch: epoch, holder: holder})
}

// Unpin removes the pin on epoch, if any, and frees the slots that no other pin needs.
func (m *Map) Unpin(epoch mapping.Epoch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	i, found := m.searchPinsLocked(epoch)
	if !found {
		return
	}
	removed := m.mu.pins[i]
	m.mu.pins = slices.Delete(m.mu.pins, i, i+1)
	m.reassignLocked(removed, i)
	// Runs that a later checkpoint shared with the removed pin may now be pending free.
	for ; i < len(m.mu.pins); i++ {
		if p := m.mu.pins[i]; p.holder == Checkpoint && p.pendingFree < p.slots {
			m.reassignLocked(p, i+1)
		}
	}
	m.PendingFreeLimit.Observe(m.PendingFree())
}

// reassignLocked empties the list of p, and retires each run again among the first limit
// pins. The caller holds Map.mu.
func (m *Map) reassignLocked(p *pin, limit int) {
	runs := p.retired
	m.pendingFreeSlots.Add(-p.pendingFree)
	p.retired, p.slots, p.pendingFree = nil, 0, 0
	for _, r := range runs {
		m.retireLocked(r, limit)
	}
}

// retireLocked lists r in the newest pin that needs it, or frees r if no pin does. Only
// the first limit pins are older than the death of r. The caller holds Map.mu.
func (m *Map) retireLocked(r retiredRun, limit int) {
	count := int64(r.run.Count)
	if limit == 0 || m.mu.pins[limit-1].epoch < r.birth {
		m.mu.retiredSlots -= count
		m.freeLocked(r.run)
		return
	}
	keeper := m.mu.pins[limit-1]
	keeper.retired = append(keeper.retired, r)
	keeper.slots += count
	for i := limit - 1; i >= 0 && m.mu.pins[i].epoch >= r.birth; i-- {
		if m.mu.pins[i].holder == Snapshot {
			return
		}
	}
	keeper.pendingFree += count
	m.pendingFreeSlots.Add(count)
}

// Protect keeps slots from being reserved, for readers in other processes, whose epochs the map does
// not know. It replaces the set of the last call.
func (m *Map) Protect(slots *Set) {
	m.mu.Lock()
	defer m.mu.Unlock()
	withheld := m.mu.withheld
	m.mu.protected, m.mu.withheld = *slots, Set{}
	for run := range withheld.Runs() {
		m.freeLocked(run)
	}
	for run := range slots.Minus(&m.mu.busy).Runs() {
		m.withholdLocked(run)
	}
}

// withholdLocked takes back the protected slots of a run that is free.
func (m *Map) withholdLocked(run Run) {
	for start := m.mu.protected.next(uint64(run.Start), run.end(), true); start < run.end(); {
		end := m.mu.protected.next(start, run.end(), false)
		part := Run{Start: mapping.Slot(start), Count: uint32(end - start)}
		m.mu.busy.Add(part)
		m.mu.withheld.Add(part)
		start = m.mu.protected.next(end, run.end(), true)
	}
}
