package flashbuf

import (
	"fmt"
	"math"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/offheap"
	"github.com/gobftree/go-bftree/internal/buffer"
)

const (
	leafBytes = 4096
	minSize   = 64 << 10
)

// manager implements buffer.Manager.
type manager struct {
	region offheap.Region
	traits buffer.Traits

	size         int64
	reserveBytes int64 // free bytes that only Reclaiming allocations may take
	batchBytes   int64 // what a round aims to free

	low, crowded atomic.Bool // written under mu

	mu         lock.Mutex[lock.Buffer]
	roundEnded lock.Cond
	heap       heap
	lists      lists
	rounds     uint32 // a bit for each round's list that is taken
	chooser    chooser

	cleanDrops, evictionCommits uint64
}

// New returns a manager of size bytes. It is for the engine's use: programs set
// bftree.Options.Flash instead.
func New(size int64, c Config) (buffer.Manager, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if size < minSize || size > math.MaxInt {
		return nil, fmt.Errorf("flashbuf: size is %d, but must be from %d to %d bytes", size, minSize, math.MaxInt)
	}
	region, err := offheap.Alloc(int(size))
	if err != nil {
		return nil, err
	}
	c = c.withDefaults()
	m := &manager{
		region:       region,
		traits:       traitsOf(c, size),
		size:         size,
		reserveBytes: min(size/64, 256<<10),
		batchBytes:   min(size/64, maxVictims*leafBytes),
	}
	m.roundEnded.L = &m.mu
	m.heap.init(region.Bytes)
	m.lists = lists{arena: &m.heap.arena, policy: c.Policy, window: c.Window}
	m.chooser.lists = &m.lists
	return m, nil
}

func traitsOf(c Config, size int64) buffer.Traits {
	limit := buffer.Size(leafBytes)
	if c.Policy == LSLRU {
		limit *= buffer.Size(min(int64(c.UnitLeaves), size/8/leafBytes))
	}
	return buffer.Traits{
		WholeLeaves:     true,
		ReadBeforeWrite: c.Policy != LSLRU,
		Limit:           limit,
		Largest:         limit + 2*leafBytes, // a unit at its limit can still take in its leaf
	}
}

func (m *manager) Memory() []byte        { return m.region.Bytes }
func (m *manager) Traits() buffer.Traits { return m.traits }
func (m *manager) Crowded() bool         { return m.crowded.Load() }
func (m *manager) Low() bool             { return m.low.Load() }
func (m *manager) Close() error          { return m.region.Free() }

func (m *manager) Alloc(owner buffer.Owner, size buffer.Size, priority buffer.Priority) (buffer.Addr, buffer.Size) {
	if size > m.traits.Largest {
		return 0, 0
	}
	length := m.heap.lengthFor(size)
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.findLocked(length, priority)
	if r == 0 {
		return 0, 0
	}
	m.heap.allocate(r, length)
	m.heap.header(r).owner = owner
	m.lists.insert(freshList, 0, r, m.lists.byID[freshList].head)
	m.updatePressureLocked()
	return m.heap.addr(r), min(buffer.Size(m.heap.size(r)-headerBytes), m.traits.Largest)
}

func (m *manager) findLocked(length grains, priority buffer.Priority) ref {
	if priority == buffer.Normal && m.spareLocked() < m.heap.bytes(length) {
		return 0
	}
	return m.heap.find(length)
}

// spareLocked returns the free bytes beyond the reserve. The caller holds manager.mu.
func (m *manager) spareLocked() int64 { return m.heap.freeBytes - m.reserveBytes }

// updatePressureLocked recomputes Low and Crowded. The buffer is low if few bytes are
// free, or if few are in holes that fit a leaf; the second reason no longer counts once
// an eighth of the buffer is free. The caller holds manager.mu.
func (m *manager) updatePressureLocked() {
	spare, ahead := m.spareLocked(), 2*m.batchBytes
	setIfChanged(&m.low, spare < ahead || m.heap.largeHoleBytes < ahead && spare < m.size/8)
	setIfChanged(&m.crowded, spare < m.size/4)
}

// setIfChanged avoids a needless store, which would cost the readers of flag a cache
// miss.
func setIfChanged(flag *atomic.Bool, value bool) {
	if flag.Load() != value {
		flag.Store(value)
	}
}

func (m *manager) Free(block buffer.Addr) {
	r := m.heap.ref(block)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lists.remove(r)
	m.heap.release(r)
	m.updatePressureLocked()
}

func (m *manager) Replace(old, next buffer.Addr) {
	r := m.heap.ref(old)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lists.substitute(r, m.heap.ref(next))
	m.heap.release(r)
	m.updatePressureLocked()
}

// Touch records a use of block, unless manager.mu is taken: a reader must not wait, and
// a hot unit is soon used again. It always returns false.
func (m *manager) Touch(block buffer.Addr) bool {
	if !m.mu.TryLock() {
		return false
	}
	if r := m.heap.ref(block); m.heap.header(r).list != freshList {
		m.lists.markUsed(r)
	}
	m.mu.Unlock()
	return false
}

func (m *manager) Describe(block buffer.Addr, unit buffer.Unit) {
	r := m.heap.ref(block)
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.heap.header(r)
	h.slot, h.writes = unit.Slot, uint8(min(max(unit.Writes, 1), maxWrites))
	m.lists.setState(r, unit.State)
}

func (m *manager) Usage() buffer.Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	usage := buffer.Usage{
		CleanUnits:      uint64(m.lists.units[buffer.Clean]),
		SemiCleanUnits:  uint64(m.lists.units[buffer.SemiClean]),
		DirtyUnits:      uint64(m.lists.units[buffer.Dirty]),
		CleanDrops:      m.cleanDrops,
		EvictionCommits: m.evictionCommits,
	}
	for _, l := range &m.lists.byID {
		usage.Used += l.bytes
	}
	return usage
}
