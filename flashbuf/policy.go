package flashbuf

import (
	"cmp"
	"math"
	"slices"

	"github.com/gobftree/go-bftree/internal/buffer"
)

const (
	// maxVictims bounds a round, and with it the Evictor's batch of I/O.
	maxVictims = 32
	// maxCandidates bounds the dirty units that a choice looks at, so that its
	// cost does not grow with the buffer.
	maxCandidates = 128
	// choiceRatio is how many bytes of candidates a write-minimised commit looks
	// at for each byte that it frees. Without a surplus there is no choice.
	choiceRatio = 8
	// maxWrites caps a unit's estimate, which bounds the dynamic programme.
	maxWrites = 32
	// clusterSlots is the span of a CFDC cluster: an erase block of 64 pages.
	clusterSlots = 64
)

// chooser applies the policy. Its slices are scratch space.
type chooser struct {
	*lists
	candidates, chosen []ref
	items              []item
	clusters           []cluster
	knapsack           knapsack
}

// choose returns the next victims, which are valid until the next call. The victims hold
// about goal bytes, or fewer if the clean list is shorter than that: choose takes from
// the dirty list only when the clean list is empty.
func (c *chooser) choose(goal int64) ([]ref, buffer.Action) {
	c.refillCold()
	c.chosen = c.oldest(c.chosen[:0], cleanList, maxVictims, goal)
	switch {
	case len(c.chosen) > 0 && c.policy == LSLRU:
		return c.chosen, buffer.DropClean
	case len(c.chosen) > 0:
	case c.policy == LSLRU:
		c.chooseFewestWrites(goal)
	case c.policy == CFDC:
		c.chooseClusters(goal)
	default:
		c.chosen = c.oldest(c.chosen, dirtyList, maxVictims, goal)
	}
	return c.chosen, buffer.Evict
}

// chooseFewestWrites is the write-minimised commit. Candidates that it passes
// over go to the head of the dirty list, or else the units least worth writing
// would soon be the only candidates.
func (c *chooser) chooseFewestWrites(goal int64) {
	c.candidates = c.oldest(c.candidates[:0], dirtyList, maxCandidates, math.MaxInt64)
	c.items = c.items[:0]
	var total int64
	for _, r := range c.candidates {
		c.items = append(c.items, item{bytes: c.size(r), writes: max(1, int(c.header(r).writes))})
		total += c.size(r)
	}
	c.knapsack.solve(c.items, min(goal, total/choiceRatio))
	for i, r := range c.candidates {
		if c.items[i].chosen && len(c.chosen) < maxVictims {
			c.chosen = append(c.chosen, r)
		} else {
			c.moveToHead(dirtyList, r)
		}
	}
}

// cluster is the candidates that share an erase block.
type cluster struct {
	number   uint32
	lastSlot uint32
	pages    int
	distance int // between the slots of successive pages
	age      int // of the oldest page, as its rank from the newest candidate
}

// priority returns the CFDC priority of c. Large, old clusters that were filled in order
// have the lowest, and are evicted first.
func (c cluster) priority() float64 {
	return float64(max(c.distance, 1)) / float64(c.pages*c.pages*c.age)
}

// chooseClusters takes whole clusters, each in the order of its slots.
func (c *chooser) chooseClusters(goal int64) {
	c.candidates = c.oldest(c.candidates[:0], dirtyList, maxCandidates, math.MaxInt64)
	c.formClusters()
	slices.SortFunc(c.clusters, func(a, b cluster) int { return cmp.Compare(a.priority(), b.priority()) })
	for _, cl := range c.clusters {
		for _, r := range c.candidates {
			if c.header(r).slot/clusterSlots == cl.number && len(c.chosen) < maxVictims {
				c.chosen = append(c.chosen, r)
				goal -= c.size(r)
			}
		}
		if goal <= 0 || len(c.chosen) == maxVictims {
			break
		}
	}
	slices.SortFunc(c.chosen, func(a, b ref) int { return cmp.Compare(c.header(a).slot, c.header(b).slot) })
}

func (c *chooser) formClusters() {
	c.clusters = c.clusters[:0]
	for index, r := range c.candidates {
		slot := c.header(r).slot
		i := slices.IndexFunc(c.clusters, func(cl cluster) bool { return cl.number == slot/clusterSlots })
		if i < 0 {
			i = len(c.clusters)
			c.clusters = append(c.clusters, cluster{number: slot / clusterSlots, lastSlot: slot, age: len(c.candidates) - index})
		}
		cl := &c.clusters[i]
		cl.pages++
		cl.distance += int(max(slot, cl.lastSlot) - min(slot, cl.lastSlot))
		cl.lastSlot = slot
	}
}

// item is the bytes freed and the pages written by committing one unit. Both are
// positive. The LS-LRU paper calls the list of items the statistical table.
type item struct {
	bytes  int64
	writes int
	chosen bool
}

// knapsack chooses victims by solving a 0/1 knapsack problem with dynamic programming.
// Its slices are scratch space.
type knapsack struct {
	freed []int64 // the most bytes that each number of writes can free
	takes []bool  // for each item and number of writes: whether that takes the item
}

// solve marks the set of items that frees at least goal bytes for the fewest
// writes, and among such sets the one that frees the most. If all together fall
// short, it marks all.
//
// The table runs over writes, which are few, so that bytes need no rounding and
// the answer is exact.
func (k *knapsack) solve(items []item, goal int64) {
	// The first items that reach the goal bound the cost of the best set.
	budget, reached := 0, int64(0)
	for i := 0; i < len(items) && reached < goal; i++ {
		budget += items[i].writes
		reached += items[i].bytes
	}
	width := budget + 1
	k.freed, k.takes = zeroed(k.freed, width), zeroed(k.takes, width*len(items))
	for i, it := range items {
		for writes := budget; writes >= it.writes; writes-- {
			if with := k.freed[writes-it.writes] + it.bytes; with > k.freed[writes] {
				k.freed[writes], k.takes[i*width+writes] = with, true
			}
		}
	}
	writes, _ := slices.BinarySearch(k.freed, min(goal, reached))
	for i := len(items) - 1; i >= 0; i-- {
		items[i].chosen = k.takes[i*width+writes]
		if items[i].chosen {
			writes -= items[i].writes
		}
	}
}

func zeroed[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}
