package cut

import (
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// progress is how far a checkpoint has come. It reads each leaf's location once and
// its dirty records once, so it need keep nothing that it has passed.
type progress struct {
	listed, claimed idSet
	unlisted        map[mapping.PageID]mapping.Leaf // changed before they were listed
}

type idSet []uint64

func (s idSet) has(id mapping.PageID) bool { return int(id/64) < len(s) && s[id/64]&(1<<(id%64)) != 0 }

// add reports whether id is new to the set.
func (s *idSet) add(id mapping.PageID) bool {
	fresh := !s.has(id)
	if missing := int(id/64) + 1 - len(*s); missing > 0 {
		*s = append(*s, make(idSet, missing)...)
	}
	(*s)[id/64] |= 1 << (id % 64)
	return fresh
}

func (c *Cut) saveOnceLocked(id mapping.PageID, leaf mapping.Leaf, mini minipage.Page) {
	p := &c.mu.progress
	if !p.listed.has(id) {
		p.unlisted[id] = leaf
	}
	if p.claimed.add(id) {
		c.keepLocked(new(Saved), mini)
	}
}

// List returns a leaf as the checkpoint sees it, given how it is now. Call it once
// for each leaf, under its latch.
func (c *Cut) List(id mapping.PageID, now mapping.Leaf) mapping.Leaf {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := &c.mu.progress
	p.listed.add(id)
	if before, changed := p.unlisted[id]; changed {
		delete(p.unlisted, id)
		return before
	}
	return now
}

// Claim reports whether the caller, who holds a leaf's latch, is to take its dirty
// records from its mini-page. If not, the leaf has changed, and Drain has them.
func (c *Cut) Claim(id mapping.PageID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.mu.progress.claimed.add(id)
}

// Drain calls emit with the dirty records that have been saved, in the order of
// their saving, and forgets them, which keeps writers from having to spill. It
// leaves a few for a later call, unless final says that no more will be saved.
func (c *Cut) Drain(final bool, emit func(minipage.Page) error) (err error) {
	for err == nil {
		s, found := c.takeSegment(final)
		if !found {
			break
		}
		if s.data == nil {
			s.data, err = c.registry.scratch.Read(segmentMemory.Get().(*[segmentSize]byte)[:0], s.ref)
			c.registry.scratch.Space.Cancel(s.ref.Run())
		}
		for rest := s.data; len(rest) > 0 && err == nil; {
			page := minipage.Open(rest)
			rest, err = rest[len(page)+checksumSize:], emit(page)
		}
		if cap(s.data) == segmentSize {
			segmentMemory.Put((*[segmentSize]byte)(s.data[:segmentSize]))
		}
	}
	return err
}

// takeSegment removes the oldest segment, if that is full or final is set.
func (c *Cut) takeSegment(final bool) (s segment, found bool) {
	c.mu.Lock()
	waiting := len(c.mu.segments) - c.mu.drained
	c.mu.Unlock()
	if waiting == 0 || waiting == 1 && !final {
		return segment{}, false
	}
	// Only now is it worth waiting for a spill, which may be writing this segment.
	c.registry.spilling.Lock()
	defer c.registry.spilling.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	i, last := c.mu.drained, len(c.mu.segments)-1
	s, c.mu.segments[i] = c.mu.segments[i], segment{}
	c.mu.drained++
	c.mu.resident = max(c.mu.resident, c.mu.drained)
	if i < last {
		c.registry.resident.Add(-int64(len(s.data)))
	}
	return s, true
}
