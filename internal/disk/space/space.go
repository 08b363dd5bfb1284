// Package space hands out the 4 KiB slots of one file, and keeps a replaced slot
// from reuse for as long as a cut or the last checkpoint refers to it.
//
// A slot goes round these states:
//
//	free → reserved → live → retired → free
//
// It is reserved while it is written, and live from the epoch of its birth to
// that of its death. A pin on epoch c needs it if birth <= c < death; if there is
// no such pin at its death, it is free at once. A retired slot is pinned if a
// snapshot needs it, and pending free if only checkpoints do.
package space

import (
	"fmt"
	"math"
	"slices"
	"syscall"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
)

// SlotSize is the size of a slot in bytes.
const SlotSize = 4096

// Offset returns where a slot starts in its file.
func Offset(slot mapping.Slot) int64 { return (int64(slot) - 1) * SlotSize }

// Map is the state of every slot of a file. Its zero value has all slots free.
// It is safe for concurrent use.
type Map struct {
	// PendingFreeLimit, unless it is nil, observes the bytes that the next checkpoint will free.
	PendingFreeLimit *life.Limit
	// Leaks is raised before a reference to slots is given up with a damaged page. While it is
	// not zero, slots may be live that nothing refers to.
	Leaks atomic.Uint64

	liveSlots        atomic.Int64
	pendingFreeSlots atomic.Int64 // retired, and needed by checkpoints alone

	// trimming keeps Reserve from handing out a slot that is being cut off. It is
	// apart from mu so that a slow truncation holds up only those about to write.
	trimming lock.RWMutex[lock.Trimming]

	mu struct {
		lock.Mutex[lock.Slots]
		busy            Set // not free
		live            Usage
		held            Run
		lastSharedDeath mapping.Epoch // the latest death of a run whose slots other values still shared
		retiredSlots    int64
		holes           holes
		protected       Set    // see Protect
		withheld        Set    // the protected slots that would be free
		pins            []*pin // by epoch
		censuses        []*Census
	}
}

// Open initializes a new map. The slots from 1 to fixed are never handed out, and the slots
// in live are live from before any epoch.
func (m *Map) Open(fixed mapping.Slot, live *Usage) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mu.live, m.mu.busy = live.Clone(), Set{slices.Clone(live.words)}
	m.mu.busy.Add(Run{Start: 1, Count: uint32(fixed)})
	m.liveSlots.Store(live.Len())
}

// End returns the last slot that is not free.
func (m *Map) End() mapping.Slot {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.mu.busy.Last()
}

// Reserve takes the lowest run of count free slots, which lets the file shrink.
func (m *Map) Reserve(count uint32) (Run, error) {
	m.trimming.RLock()
	defer m.trimming.RUnlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	start := m.mu.holes.find(&m.mu.busy, count)
	if start+uint64(count) > math.MaxUint32 {
		return Run{}, fmt.Errorf("bftree: a file has reached its limit of 16 TiB: %w", syscall.ENOSPC)
	}
	run := Run{Start: mapping.Slot(start), Count: count}
	m.mu.busy.Add(run)
	return run, nil
}

// FitsBefore reports whether Reserve would now give a run of the same length that
// starts before run.
func (m *Map) FitsBefore(run Run) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.mu.holes.find(&m.mu.busy, run.Count) < uint64(run.Start)
}

// Cancel frees a reserved run.
func (m *Map) Cancel(run Run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.freeLocked(run)
}

func (m *Map) freeLocked(run Run) {
	m.mu.busy.Remove(run)
	m.mu.holes.freed(&m.mu.busy, run)
	m.withholdLocked(run)
}

// Commit makes a reserved run live from the epoch birth on. Its first and last slots may be live
// already, and are then shared with other values. Commit returns the number of slots that were not
// live.
func (m *Map) Commit(run Run, birth mapping.Epoch) (slots int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mu.busy.Add(run)
	for _, census := range m.mu.censuses {
		if birth <= census.epoch {
			census.live.Use(run)
		}
	}
	fresh, _ := m.mu.live.Use(run)
	m.liveSlots.Add(int64(fresh.Count))
	return int64(fresh.Count)
}

// CommitAll is Commit for all uses of some reserved slots, in the current epoch.
func (m *Map) CommitAll(usage *Usage) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mu.live.useAll(usage)
	m.liveSlots.Add(usage.Len())
}

// Release undoes Commit as of the epoch death. It retires the slots that are no longer live,
// frees them at once if no pin needs them, and returns their number. The epoch birth may be
// earlier than the true one, which only keeps them longer.
func (m *Map) Release(run Run, birth, death mapping.Epoch) (slots int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, census := range m.mu.censuses {
		if death <= census.epoch {
			census.live.Unuse(run)
		}
	}
	dead := m.mu.live.Unuse(run)
	m.liveSlots.Add(-int64(dead.Count))
	isHeld := dead.Start >= m.mu.held.Start && uint64(dead.Start) < m.mu.held.end()
	if dead != run || isHeld {
		m.mu.lastSharedDeath = max(m.mu.lastSharedDeath, death)
	}
	if !isHeld {
		// A writer of a later epoch may have released its share of a slot before this one did.
		m.retireNewLocked(dead, birth, max(death, m.mu.lastSharedDeath))
	}
	m.PendingFreeLimit.Observe(m.PendingFree())
	return int64(dead.Count)
}

func (m *Map) retireNewLocked(run Run, birth, death mapping.Epoch) {
	if run.Count > 0 {
		m.mu.retiredSlots += int64(run.Count)
		limit, _ := m.searchPinsLocked(death)
		m.retireLocked(retiredRun{run, birth}, limit)
	}
}

// Hold keeps the slots of a reserved run from being retired while the values that share them are
// committed one by one. One run is held at a time.
func (m *Map) Hold(run Run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mu.held = run
}

// EndHold retires the slots of the held run that are not live, as if they had been live from the
// epoch birth to now.
func (m *Map) EndHold(birth, now mapping.Epoch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for slot := m.mu.held.Start; uint64(slot) < m.mu.held.end(); slot++ {
		if !m.mu.live.Has(slot) {
			m.retireNewLocked(One(slot), birth, max(now, m.mu.lastSharedDeath))
		}
	}
	m.mu.held = Run{}
}

// Trim truncates the free slots at the end of file. Reserve waits meanwhile.
func (m *Map) Trim(file vfs.File) error {
	m.trimming.Lock()
	defer m.trimming.Unlock()
	needed := int64(m.End()) * SlotSize
	size, err := file.Size()
	if err == nil && needed < size {
		err = file.Truncate(needed)
	}
	return err
}

// Live returns the bytes in live slots.
func (m *Map) Live() int64 { return m.liveSlots.Load() * SlotSize }

// PendingFree returns the bytes that are pending free: those in retired slots that only
// checkpoints need. The next checkpoint frees them.
func (m *Map) PendingFree() int64 { return m.pendingFreeSlots.Load() * SlotSize }

// CheckpointDue reports whether PendingFree has reached its limit.
func (m *Map) CheckpointDue() bool { return m.PendingFreeLimit.Reached(m.PendingFree()) }

// Pinned returns the bytes that are kept for snapshots and shared readers.
func (m *Map) Pinned() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return (m.mu.retiredSlots - m.pendingFreeSlots.Load() + m.mu.withheld.Len()) * SlotSize
}

// Census collects the slots that are live at the end of one epoch. Until Finish, it
// follows each Commit and Release of that epoch or an earlier one.
type Census struct {
	owner *Map
	epoch mapping.Epoch
	live  Usage
}

// NewCensus starts a census of epoch. It must be called before epoch ends.
func (m *Map) NewCensus(epoch mapping.Epoch) *Census {
	m.mu.Lock()
	defer m.mu.Unlock()
	census := &Census{owner: m, epoch: epoch, live: m.mu.live.Clone()}
	m.mu.censuses = append(m.mu.censuses, census)
	return census
}

// Finish stops collecting and returns the live slots. It may be called again.
//
// The set is complete only if no Commit or Release of the census's epoch is still to
// come. Writers make those calls under a leaf's latch, so the caller must have latched
// every leaf once since the epoch ended.
func (c *Census) Finish() *Usage {
	m := c.owner
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mu.censuses = slices.DeleteFunc(m.mu.censuses, func(other *Census) bool { return other == c })
	return &c.live
}

// FirstFree returns the lowest free slot.
func (m *Map) FirstFree() mapping.Slot {
	m.mu.Lock()
	defer m.mu.Unlock()
	return mapping.Slot(m.mu.holes.find(&m.mu.busy, 1))
}
