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
		groups   map[mapping.PageID]*group // unless the cut is for a checkpoint
		progress progress                  // if it is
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
	leaves [groupSize]Saved
	saved  uint16 // a bit for each leaf
}

const groupSize = 16

// Saved is a leaf as a cut sees it.
type Saved struct {
	Leaf mapping.Leaf

	// Where its dirty records are, if size is not zero.
	segment      uint32
	offset, size uint16
}

func (c *Cut) save(id mapping.PageID, leaf mapping.Leaf, mini minipage.Page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.mu.released:
	case c.holder == space.Checkpoint:
		c.saveOnceLocked(id, leaf, mini)
	default:
		g := c.mu.groups[id/groupSize]
		if g == nil {
			g = new(group)
			c.mu.groups[id/groupSize] = g
		}
		g.saved |= 1 << (id % groupSize)
		g.leaves[id%groupSize].Leaf = leaf
		c.keepLocked(&g.leaves[id%groupSize], mini)
	}
}

// Lookup returns what was saved of a leaf, whose latch the caller holds, or nil
// if the leaf has not changed since the cut. A checkpoint uses List and Claim instead.
func (c *Cut) Lookup(id mapping.PageID) *Saved {
	c.mu.Lock()
	defer c.mu.Unlock()
	if g := c.mu.groups[id/groupSize]; g != nil && g.saved&(1<<(id%groupSize)) != 0 {
		return &g.leaves[id%groupSize]
	}
	return nil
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
	c.mu.groups, c.mu.progress, c.mu.released = nil, progress{}, true
}
