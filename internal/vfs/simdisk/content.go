package simdisk

import (
	"slices"

	"github.com/gobftree/go-bftree/internal/vfs"
)

// SectorSize is the unit that a power cut cannot tear.
const SectorSize = 512

// sector never changes once a content refers to it.
type sector [SectorSize]byte

var hole sector

// content is one state of a file's bytes.
type content struct {
	sectors []*sector // nil, or past the end, is a hole
	written int64     // the sectors that are not holes
	size    int64
	shared  bool // another content has the same slice, so copy it before a change
}

func (c *content) clone() content {
	c.shared = true
	return *c
}

func (c *content) sector(index int64) *sector {
	if index >= int64(len(c.sectors)) {
		return nil
	}
	return c.sectors[index]
}

func (c *content) setSector(index int64, data *sector) {
	if c.shared {
		c.sectors, c.shared = slices.Clone(c.sectors), false
	}
	if missing := index + 1 - int64(len(c.sectors)); missing > 0 {
		c.sectors = append(c.sectors, make([]*sector, missing)...)
	}
	if c.sectors[index] == nil {
		c.written++
	}
	c.sectors[index] = data
}

// resize sets the size and forgets the bytes past it.
func (c *content) resize(size int64) {
	c.size = size
	for int64(len(c.sectors))*SectorSize >= size+SectorSize {
		if c.sectors[len(c.sectors)-1] != nil {
			c.written--
		}
		c.sectors = c.sectors[:len(c.sectors)-1]
	}
	if last := c.sector(size / SectorSize); last != nil {
		trimmed := *last
		clear(trimmed[size%SectorSize:])
		if trimmed != *last {
			c.setSector(size/SectorSize, &trimmed)
		}
	}
}

func (c *content) read(buffer []byte, offset int64) int {
	buffer = buffer[:max(0, min(int64(len(buffer)), c.size-offset))]
	for done := 0; done < len(buffer); {
		at := offset + int64(done)
		data := c.sector(at / SectorSize)
		if data == nil {
			data = &hole
		}
		done += copy(buffer[done:], data[at%SectorSize:])
	}
	return len(buffer)
}

// change is the least that a power cut keeps or loses: one sector, or a new size.
type change struct {
	kind changeKind
	at   int64 // the sector's index, or the size
	data *sector
}

type changeKind uint8

const (
	writeSector changeKind = iota
	grow
	truncate
)

func (c *content) apply(step change) {
	switch step.kind {
	case writeSector:
		c.setSector(step.at, step.data)
	case grow:
		c.size = max(c.size, step.at)
	case truncate:
		c.resize(step.at)
	}
}

// inode is a file, whatever names it has.
type inode struct {
	visible  content  // what reads see
	durable  content  // what a power cut cannot take
	unsynced []change // oldest first
	locked   bool
	pins     map[*file]vfs.PinID
}

func (n *inode) record(step change) {
	n.visible.apply(step)
	n.unsynced = append(n.unsynced, step)
}

// write stores data until it would need more than room new sectors, and returns
// the number of bytes stored.
func (n *inode) write(data []byte, offset, room int64) (done int) {
	fresh := make([]sector, (offset%SectorSize+int64(len(data))+SectorSize-1)/SectorSize)
	for i := 0; done < len(data); i++ {
		at := offset + int64(done)
		if old := n.visible.sector(at / SectorSize); old != nil {
			fresh[i] = *old
		} else if room <= 0 {
			break
		} else {
			room--
		}
		done += copy(fresh[i][at%SectorSize:], data[done:])
		n.record(change{writeSector, at / SectorSize, &fresh[i]})
		if end := offset + int64(done); end > n.visible.size {
			n.record(change{kind: grow, at: end})
		}
	}
	return done
}

// sync makes the changes that survive durable, and forgets the others.
func (n *inode) sync(survives func() bool) {
	for _, step := range n.unsynced {
		if step.kind != writeSector || survives() {
			n.durable.apply(step)
		}
	}
	n.unsynced = nil
}
