package cut

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/minipage"
)

// Each cut may come to hold a cache's worth of dirty records. To keep the memory
// promise, they are packed into segments, and full segments go to a scratch file
// once there are too many.
const (
	segmentSize    = 32 << 10
	residentBudget = 2 << 20
)

// A segment is mini-pages end to end: in data, or else in the scratch file. Each is
// followed by its checksum, so that it can be read alone.
type segment struct {
	data []byte
	ref  valuefile.Ref
}

// segmentMemory takes back what a checkpoint has drained. Under writes it drains a
// cache's worth, which as garbage would swell the heap.
var segmentMemory = sync.Pool{New: func() any { return new([segmentSize]byte) }}

const checksumSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// keepLocked copies the dirty records of mini, if it has any, for saved.
func (c *Cut) keepLocked(saved *Saved, mini minipage.Page) {
	if mini == nil || mini.Dirty() == 0 {
		return
	}
	size := mini.ChangesSize()
	last := len(c.mu.segments) - 1
	if last < 0 {
		c.mu.segments, last = make([]segment, 1), 0
	} else if used := len(c.mu.segments[last].data); used+size+checksumSize > segmentSize {
		c.registry.resident.Add(int64(used))
		c.mu.segments = append(c.mu.segments, segment{data: segmentMemory.Get().(*[segmentSize]byte)[:0]})
		last++
	}
	s := &c.mu.segments[last]
	start := len(s.data)
	s.data = slices.Grow(s.data, size+checksumSize)[:start+size]
	page := mini.CopyTo(s.data[start:], minipage.Changes)
	s.data = binary.LittleEndian.AppendUint32(s.data, crc32.Checksum(page, castagnoli))
	saved.segment, saved.offset, saved.size = uint32(last), uint16(start), uint16(size)
}

// Changes returns the dirty records of a saved leaf, or nil. The caller must not
// change or touch them. They may lie in *memory, which is reused.
func (c *Cut) Changes(saved *Saved, memory *[]byte) (minipage.Page, error) {
	if saved.size == 0 {
		return nil, nil
	}
	c.mu.Lock()
	s := c.mu.segments[saved.segment]
	c.mu.Unlock()
	if s.data != nil {
		return minipage.Open(s.data[saved.offset:]), nil
	}
	scratch, size := c.registry.scratch, int(saved.size)
	data := slices.Grow((*memory)[:0], size+checksumSize)[:size+checksumSize]
	*memory = data
	if err := scratch.ReadPart(data, s.ref, int(saved.offset)); err != nil {
		return nil, err
	}
	if binary.LittleEndian.Uint32(data[size:]) != crc32.Checksum(data[:size], castagnoli) {
		return nil, scratch.Corrupt(s.ref.Run().Start, "a saved mini-page fails its checksum")
	}
	return minipage.Open(data), nil
}

// Overfull reports whether Spill has work to do.
func (r *Registry) Overfull() bool { return r.resident.Load() > residentBudget }

// Spill moves segments to the scratch file until the rest fit the budget.
func (r *Registry) Spill() error {
	r.spilling.Lock()
	defer r.spilling.Unlock()
	for _, c := range r.now.Load().cuts {
		for r.Overfull() {
			if moved, err := c.spillOne(); err != nil {
				return err
			} else if !moved {
				break
			}
		}
	}
	return nil
}

func (c *Cut) spillOne() (moved bool, err error) {
	c.mu.Lock()
	i := c.mu.resident
	if i >= len(c.mu.segments)-1 {
		c.mu.Unlock()
		return false, nil
	}
	data := c.mu.segments[i].data
	c.mu.Unlock()

	ref, err := c.registry.scratch.Write(data, 0)
	if err != nil {
		return false, err
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.mu.released {
		c.registry.scratch.Space.Cancel(ref.Run())
		return false, nil
	}
	c.mu.segments[i] = segment{ref: ref}
	c.mu.resident, c.mu.spilled = i+1, true
	c.registry.resident.Add(-int64(len(data)))
	return true, nil
}

func (c *Cut) dropSegmentsLocked() {
	for i := c.mu.drained; i < len(c.mu.segments); i++ {
		if s := c.mu.segments[i]; i < c.mu.resident {
			c.registry.scratch.Space.Cancel(s.ref.Run())
		} else if i < len(c.mu.segments)-1 {
			c.registry.resident.Add(-int64(len(s.data)))
		}
	}
	c.mu.segments = nil
}

// Spilled reports whether some of the cut has been in the scratch file.
func (c *Cut) Spilled() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.mu.spilled
}
