package cut

import (
	"sync"

	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Cut is the tree as it was at the end of an epoch.
type Cut struct {
	Epoch mapping.Epoch
	Root  *index.Node
	// Leaves and Values are the live slots of the two files, unless the cut is
	// for a snapshot.
	Leaves, Values *space.Image

	registry *Registry
	holder   space.Holder

	mu struct {
		sync.Mutex
		groups   map[mapping.PageID]*group
		segments []segment
		drained  int // the segments before this one are gone
		resident int // and from this one on they are in memory
		spilled  bool
		released bool
	}
}

// A group holds the saved leaves of consecutive ids, at less cost than a map
// entry for each.
type group struct {
	leaves   [groupSize]Saved
	saved    uint16 // a bit for each leaf
	finished uint16
}

const groupSize = 16

// Saved is a leaf as a cut sees it.
type Saved struct {
	Leaf mapping.Leaf

	// Where its dirty records are, if size is not zero.
	segment      uint32
	offset, size uint16
}

func (c *Cut) groupLocked(id mapping.PageID) (g *group, bit uint16) {
	if g = c.mu.groups[id/groupSize]; g == nil {
		if c.mu.groups == nil {
			c.mu.groups = make(map[mapping.PageID]*group)
		}
		g = new(group)
		c.mu.groups[id/groupSize] = g
	}
	return g, 1 << (id % groupSize)
}

func (c *Cut) save(id mapping.PageID, leaf mapping.Leaf, mini minipage.Page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.mu.released {
		return
	}
	g, bit := c.groupLocked(id)
	if g.finished&bit != 0 {
		return
	}
	saved := Saved{Leaf: leaf}
	if mini != nil && mini.Dirty() > 0 {
		c.keepLocked(&saved, mini)
	}
	g.leaves[id%groupSize] = saved
	g.saved |= bit
}

// Lookup returns what was saved of a leaf, whose latch the caller holds, or nil
// if the leaf has not changed since the cut.
func (c *Cut) Lookup(id mapping.PageID) *Saved {
	c.mu.Lock()
	defer c.mu.Unlock()
	if g := c.mu.groups[id/groupSize]; g != nil && g.saved&(1<<(id%groupSize)) != 0 {
		return &g.leaves[id%groupSize]
	}
	return nil
}

// Finish promises that the leaf will not be looked up again, which spares its
// next writer the saving.
func (c *Cut) Finish(id mapping.PageID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	g, bit := c.groupLocked(id)
	g.finished |= bit
}

// Release ends the cut. Call it once, when nobody reads the cut any more.
func (c *Cut) Release() {
	c.registry.remove(c)
	if c.Leaves != nil {
		c.Leaves.Finish()
		c.Values.Finish()
	}
	if c.holder == space.Snapshot {
		c.registry.Unpin(c.Epoch)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropSegmentsLocked()
	c.mu.groups, c.mu.released = nil, true
}
