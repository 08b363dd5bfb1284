package space

import "github.com/gobftree/go-bftree/mapping"

// protection keeps slots for readers in other processes, whose epochs the map does not know.
type protection struct {
	protected Set
	withheld  Set // of those, the ones that would be free
}

// Protect keeps some slots from being reserved, in the place of those that it kept before.
func (m *Map) Protect(slots *Set) {
	m.mu.Lock()
	defer m.mu.Unlock()
	withheld := m.mu.protection.withheld
	m.mu.protection = protection{protected: *slots}
	for run := range withheld.Runs() {
		m.freeLocked(run)
	}
	for run := range slots.Minus(&m.mu.busy).Runs() {
		m.withholdLocked(run)
	}
}

// withholdLocked takes back the protected slots of a run that is free.
func (m *Map) withholdLocked(run Run) {
	p := &m.mu.protection
	for start := p.protected.next(uint64(run.Start), run.end(), true); start < run.end(); {
		end := p.protected.next(start, run.end(), false)
		part := Run{Start: mapping.Slot(start), Count: uint32(end - start)}
		m.mu.busy.Add(part)
		p.withheld.Add(part)
		start = p.protected.next(end, run.end(), true)
	}
}
