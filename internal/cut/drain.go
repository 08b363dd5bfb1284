package cut

import "github.com/gobftree/go-bftree/minipage"

// Drain calls emit with the dirty records that have been saved, in the order of
// their saving, and forgets them: Changes must not be used on this cut. That is
// how a checkpoint keeps its writers from having to spill. Drain leaves a few for
// a later call, unless final says that no more will be saved.
func (c *Cut) Drain(final bool, emit func(minipage.Page) error) (err error) {
	for err == nil {
		s, found := c.takeSegment(final)
		if !found {
			break
		}
		if s.data == nil {
			s.data, err = c.registry.scratch.Read(nil, s.ref)
			c.registry.scratch.Space.Cancel(s.ref.Run())
		}
		for rest := s.data; len(rest) > 0 && err == nil; {
			page := minipage.Open(rest)
			rest, err = rest[len(page)+checksumSize:], emit(page)
		}
	}
	return err
}

// takeSegment removes the oldest segment, if that is full or final is set.
func (c *Cut) takeSegment(final bool) (s segment, found bool) {
	c.registry.spilling.Lock()
	defer c.registry.spilling.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	i, last := c.mu.drained, len(c.mu.segments)-1
	if i > last || i == last && !final {
		return segment{}, false
	}
	s, c.mu.segments[i] = c.mu.segments[i], segment{}
	c.mu.drained++
	c.mu.resident = max(c.mu.resident, c.mu.drained)
	if i < last {
		c.registry.resident.Add(-int64(len(s.data)))
	}
	return s, true
}
