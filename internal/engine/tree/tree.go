// Package tree joins the leaves to their index. It finds and latches the leaf for a key, loads and
// evicts index nodes, and makes every change to records, slots and fences. When to cache, reshape or
// evict is for the packages above to decide.
//
// # Invariants
//
//   - A leaf's fences change only with its location, under its latch.
//   - A leaf has an id only while its bottom node is in memory. A node is evicted only
//     under the latches of all its leaves, so a latched leaf's path stays in memory.
//     Eviction also latches the leaf to their left, so a latched leaf's right neighbour keeps its id.
//   - Records, slots and fences change only through edit.go, which first preserves the
//     leaf for the open cuts. Loading and evicting a node only give and take ids.
package tree

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/mapping"
)

// Config is what a Tree is made of.
type Config struct {
	Guard    *life.Guard
	Counters *stats.Counters
	File     *disk.File
	Leaves   *leaf.Table
	Cuts     *cut.Registry
	// Fanout is the most children that an index node is given.
	Fanout int
}

// Tree is the leaves and their index.
type Tree struct {
	// Every operation reads these, and none writes them.
	guard    *life.Guard
	counters *stats.Counters
	file     *disk.File
	slots    *space.Map
	leaves   *leaf.Table
	cuts     *cut.Registry
	_        [64]byte
	root     atomic.Pointer[index.Node]
	_        [64]byte

	structure struct {
		lock.Mutex[lock.Structure] // held to publish a root, to take a cut, and for any index.Stored
		editor                     index.Editor
		// replacedAll is the epoch of the last ReplaceAll. The nodes of that tree were written
		// earlier, so load raises their epoch of last change to replacedAll.
		replacedAll mapping.Epoch
	}
}

// New returns the tree of a checkpoint, whose root may be zero. It reads nothing yet.
func New(c Config, root disk.NodeRef) (*Tree, error) {
	t := &Tree{guard: c.Guard, counters: c.Counters, file: c.File, slots: c.File.Slots, leaves: c.Leaves, cuts: c.Cuts}
	t.structure.editor.Fanout = c.Fanout
	if root.At.Slot != 0 {
		t.count(root.Totals, +1)
		t.root.Store(index.NewStub(nil, root))
		return t, nil
	}
	var l leaf.Leaf
	if err := t.leaves.New(&l); err != nil {
		return nil, err
	}
	l.Unlatch()
	t.root.Store(index.NewNode([]index.Child{{Leaf: l.ID}}))
	t.counters.Leaves.Store(1)
	return t, nil
}

// count adds a subtree to the counters, or takes it away.
func (t *Tree) count(totals disk.Totals, sign int64) {
	t.counters.Leaves.Add(sign * int64(totals.Leaves))
	t.counters.LeafSlots.Add(sign * int64(totals.LeafSlots))
	t.counters.IndexSlots.Add(sign * int64(totals.IndexSlots))
	t.counters.LeafPayload.Add(sign * int64(totals.Fill) * mapping.FillUnit)
}

// Root returns the index as it is now.
func (t *Tree) Root() *index.Node { return t.root.Load() }

// Discard gives the memory of the index back, after the last checkpoint.
func (t *Tree) Discard() {
	t.root.Store(index.NewStub(nil, disk.NodeRef{Height: uint8(t.Root().Height())}))
}

// publishLocked makes the result of edits the live index, and frees the copies on disk of the
// nodes that the edits have replaced. The caller holds the structure mutex.
func (t *Tree) publishLocked(root *index.Node) {
	t.dropLocked(t.structure.editor.Dropped()...)
	t.root.Store(root)
	t.leaves.NoteResize()
}

// dropLocked frees the copies on disk of nodes that leave the live index.
func (t *Tree) dropLocked(copies ...*index.Stored) {
	for _, stored := range copies {
		if stored.Dropped == 0 {
			stored.Dropped = t.cuts.Epoch()
			t.releaseNode(stored, stored.Dropped)
		}
	}
}

// commitNode makes the reserved slots of a node live.
func (t *Tree) commitNode(stored *index.Stored, birth mapping.Epoch) {
	for _, slot := range stored.Slots {
		t.slots.Commit(space.One(slot), birth)
	}
	t.counters.IndexSlots.Add(int64(len(stored.Slots)))
}

// releaseNode ends the life of the slots of a node, if it has any.
func (t *Tree) releaseNode(stored *index.Stored, death mapping.Epoch) {
	for _, slot := range stored.Slots {
		t.slots.Release(space.One(slot), stored.Born, death)
		t.counters.IndexSlots.Add(-1)
	}
}
