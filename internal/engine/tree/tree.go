// Package tree holds the leaves and their index. It latches a leaf, reads it from
// memory or from disk, and changes it. What to cache and when to reshape are for the
// packages above to decide.
//
// # Invariants
//
//   - A leaf's records are those in its slot, as changed by the dirty records of its
//     mini-page. Clean records, filters and the whole mark only spare reads.
//   - A leaf with no slot has all of its records in its mini-page, dirty. So a leaf
//     that is cached whole splits and joins with no I/O.
//   - A leaf's fences change only with its location, under its latch.
//   - A leaf has an id only while its bottom node is in memory. A node is evicted only
//     under the latches of all its leaves, so a latched leaf's path stays in memory.
//     Eviction latches the leaf to their left too, so its right neighbour keeps its id.
//   - Records, slots and fences change only through edit.go, which first preserves the
//     leaf for the open cuts. Loading and evicting a node only give and take ids.
package tree

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/cpu"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/fasttier"
	"github.com/gobftree/go-bftree/internal/engine/idmap"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Config is what a Tree is made of.
type Config struct {
	Guard  *life.Guard
	Buffer buffer.Manager
	// Pages takes its slots from Slots.
	Slots   *space.Map
	Pages   *disk.File
	Scratch cut.Scratch
	// Fanout is the most children that an index node is given.
	Fanout      int
	IndexMemory IndexMemory
	// PendingFreeLimit observes the bytes that the next checkpoint will free.
	PendingFreeLimit *life.Limit
}

// Tree is the leaves and their index.
type Tree struct {
	// Every operation reads these, and none writes them.
	Config
	ValueCache *valuecache.Cache
	memory     []byte
	table      *mapping.Table
	cuts       *cut.Registry
	tier       *fasttier.Tier // nil if there is none
	parked     idmap.Map[*minipage.Page]
	describes  bool // the buffer wants to know what each block holds
	_          [64]byte
	root       atomic.Pointer[index.Node]
	_          [64]byte

	Counters Counters
	// Leaks is raised before a reference to slots is given up with a damaged page. While it is
	// not zero, slots may be live that nothing refers to.
	Leaks atomic.Uint64

	structure struct {
		lock.Mutex[lock.Structure] // held to publish a root, to take a cut, and for any index.Stored
		editor                     index.Editor
		// installed is the epoch of the last ReplaceAll. The nodes of that tree were written
		// earlier, so load raises their epoch of last change to installed.
		installed mapping.Epoch
	}
	pager pager
}

// Counters are a part of bftree.Stats, which documents them.
type Counters struct {
	Hits, ScanHits, FilterHits, Misses, ScanMisses cpu.Counter
	_                                              [64]byte

	Promotions, CopiesOnAccess, Evictions atomic.Uint64
	Merges, Splits, Joins                 atomic.Uint64
	MultiSplitCommits, FullMergeCommits   atomic.Uint64

	MiniPages, CachedLeaves           atomic.Int64
	Leaves                            atomic.Int64
	LeafSlots, ValueSlots, IndexSlots atomic.Int64
	LeafPayload                       atomic.Int64 // bytes of records in live slots
}

// New returns the tree of a checkpoint, whose root may be zero. It reads nothing yet.
func New(config Config, checkpoint mapping.Epoch, root disk.NodeRef) (*Tree, error) {
	t := &Tree{
		Config:     config,
		ValueCache: valuecache.New(config.Buffer),
		memory:     config.Buffer.Memory(),
		table:      new(mapping.Table),
		describes:  config.Buffer.Traits().WholeLeaves,
	}
	t.structure.editor.Fanout = config.Fanout
	t.cuts = cut.NewRegistry(cut.Config{
		Checkpoint: checkpoint,
		Table:      t.table,
		MiniPage:   func(id mapping.PageID) minipage.Page { return t.miniPage(id, t.table.Entry(id)) },
		Slots:      config.Slots,
		Scratch:    config.Scratch,
	})
	if t.Counters.add(root.Totals, +1); root.At.Slot != 0 {
		t.root.Store(index.NewStub(nil, root))
		return t, nil
	}
	id, err := t.table.Alloc()
	t.root.Store(index.NewNode([]index.Child{{Leaf: id}}))
	t.Counters.Leaves.Store(1)
	return t, err
}

func (c *Counters) add(totals disk.Totals, sign int64) {
	c.Leaves.Add(sign * int64(totals.Leaves))
	c.LeafSlots.Add(sign * int64(totals.LeafSlots))
	c.IndexSlots.Add(sign * int64(totals.IndexSlots))
	c.LeafPayload.Add(sign * int64(totals.Fill) * mapping.FillUnit)
}

// Root returns the index as it is now.
func (t *Tree) Root() *index.Node { return t.root.Load() }

func (t *Tree) observePendingFree() { t.PendingFreeLimit.Observe(t.Slots.PendingFree()) }

// Drain returns once every latch that is held has been released. The guard has been
// closed, so whoever latches a leaf later lets go of it at once.
func (t *Tree) Drain() { t.table.Drain() }

// Discard gives the memory of the index back, after Drain and the last checkpoint.
func (t *Tree) Discard() {
	t.root.Store(index.NewStub(nil, disk.NodeRef{Height: uint8(t.Root().Height())}))
	t.parked.Reset()
	t.table.Discard()
}

// Finish releases the last latch of an operation that may have changed a leaf or
// read one from disk, and then runs AfterUnlatch.
func (t *Tree) Finish(l *Leaf, m Mode) {
	l.Unlatch(m)
	t.AfterUnlatch()
	// The file grows until a checkpoint that is due has ended. That would take many times as long
	// if it had to wait for every busy writer's time slice after each of its system calls.
	if t.PendingFreeLimit.Reached(t.Slots.PendingFree()) && sched.Random.IntN(32) == 0 {
		sched.Yield()
	}
}

// AfterUnlatch does the I/O that changes and reads put off while they hold latches:
// it spills what is kept for cuts, keeps the index within its memory, and takes part in the
// fast tier's work. The caller holds no latch.
func (t *Tree) AfterUnlatch() {
	relieve, tend := t.cuts.NeedsRelief(), t.tier != nil && t.tier.HasWork()
	if !relieve && !tend && !t.pager.resized.Load() || t.Guard.Enter() != nil {
		return
	}
	defer t.Guard.Leave()
	if relieve && t.Guard.Err() == nil {
		if err := t.cuts.Relieve(); err != nil {
			_ = t.Guard.Fail(err) // The next write reports it.
		}
	}
	if t.pager.TryLock() {
		t.fitIndexLocked()
		t.pager.Unlock()
	}
	if tend {
		t.tier.ApplyEvents()
	}
}
