// Package cut keeps the tree as it was at a moment, for snapshots, transactions,
// checks and checkpoints, without copying it or pausing its writers.
//
// Time is divided into epochs. A cut ends one: it keeps the root of the index, pins
// the slots that are live, and starts the next epoch. A writer reads the epoch while
// it holds its leaf's latch, and that read is the moment of its write.
//
// While a cut is open, a writer keeps what it replaces, once for all cuts:
//
//   - A write to one key appends an undo record to the leaf's chain (undo.go).
//   - Any other change saves an image of the leaf: its location, its dirty records
//     and its chain (image.go). So does a write whose chain has grown long. After an
//     image, the leaf needs nothing more until another cut is taken.
//
// A reader of a cut latches a leaf. If the leaf has changed, the reader takes the
// first image saved after the cut, or else the leaf itself, and applies the undo
// records that are newer than the cut.
//
// Memory is bounded: the oldest undo records become images, and images spill to a
// scratch file (spool.go).
package cut

import (
	"cmp"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/idmap"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/mapping"
)

// Registry knows the current epoch, the open cuts, and what has been kept for them.
type Registry struct {
	leaves  *leaf.Table
	slots   *space.Map
	started sched.Stopwatch
	_       [64]byte

	// Every write reads these. Take stores them all before it stores now.
	now        atomicEpoch
	lastChange atomicEpoch
	lastLoad   atomicEpoch
	// The epochs of the newest and the oldest open cut, or zero if none is open.
	newest, oldest atomicEpoch
	checkpoint     atomic.Pointer[Checkpoint]
	// shareable is the last cut, until the first write after it. It holds a reference.
	shareable atomic.Pointer[Cut]
	_         [64]byte

	mu struct {
		lock.Mutex[lock.Cuts]
		cuts []*Cut // open, oldest first
	}
	images    atomic.Int64 // that the open cuts own
	histories idmap.Map[history]
	saved     idmap.Map[savedLeaf] // for the open checkpoint, whose mutex guards it
	undo      undoLog
	spool     spool
	spilling  lock.Mutex[lock.Spill]
}

type atomicEpoch struct{ value atomic.Uint64 }

func (a *atomicEpoch) load() mapping.Epoch       { return mapping.Epoch(a.value.Load()) }
func (a *atomicEpoch) store(epoch mapping.Epoch) { a.value.Store(uint64(epoch)) }

// raise stores epoch unless the value is as high already.
func (a *atomicEpoch) raise(epoch mapping.Epoch) {
	for old := a.load(); old < epoch; old = a.load() {
		a.value.CompareAndSwap(uint64(old), uint64(epoch))
	}
}

// Config is what a Registry works on.
type Config struct {
	// Checkpoint is the epoch of the last checkpoint.
	Checkpoint mapping.Epoch
	Leaves     *leaf.Table
	Slots      *space.Map
	// Scratch is the file to which images spill.
	Scratch *disk.File
	// SpillAtOnce takes away the budgets of undo records and images. It is for tests.
	SpillAtOnce bool
}

// NewRegistry starts in the epoch after that of the last checkpoint, whose slots it pins.
func NewRegistry(config Config) *Registry {
	r := &Registry{leaves: config.Leaves, slots: config.Slots, started: sched.StartStopwatch()}
	r.spool.file = config.Scratch
	if !config.SpillAtOnce {
		r.undo.budget, r.spool.budget = undoBudget/undoSegmentSize, spoolBudget/segmentSize
	}
	r.now.store(config.Checkpoint + 1)
	r.slots.Pin(config.Checkpoint, space.Checkpoint)
	return r
}

// Epoch returns the current epoch.
func (r *Registry) Epoch() mapping.Epoch { return r.now.load() }

// EndEpoch starts the next epoch without a cut, so that later changes can be told from
// earlier ones. The caller holds the tree's structure mutex.
func (r *Registry) EndEpoch() { r.now.store(r.now.load() + 1) }

// imageMemory is about the bytes that an image takes in a map, with its leaf's share of the
// cut's index.
const imageMemory = 80

// Memory returns the bytes of the Go heap that the leaves saved for cuts and checkpoints take. Its
// argument is the least number of leaves to count as saved for a checkpoint.
func (r *Registry) Memory(leaves int64) int64 {
	return r.images.Load()*imageMemory + max(r.saved.Len(), leaves)*savedLeafSize
}

// ChangedSince reports whether any leaf has changed after that epoch.
func (r *Registry) ChangedSince(epoch mapping.Epoch) bool { return r.lastChange.load() > epoch }

// Cut is the tree as it was at the end of an epoch. Several readers may share one.
type Cut struct {
	Epoch mapping.Epoch
	Root  *index.Node

	registry *Registry
	taken    time.Duration            // since Registry.started
	images   map[mapping.PageID]image // guarded by Registry.mu
	_        [64]byte                 // Readers on other cores write refs.
	refs     atomic.Int32
	_        [64]byte
}

// Take ends the current epoch, and returns a cut that the caller must release. The
// caller holds the tree's structure mutex, so that root matches the leaves.
func (r *Registry) Take(root *index.Node) *Cut {
	c := r.newCut(root)
	c.refs.Add(1) // for r.shareable
	r.mu.Lock()
	previous := r.shareable.Swap(c)
	r.openLocked(c)
	r.mu.Unlock()
	if previous != nil {
		previous.Release()
	}
	return c
}

// TakeWithSlots is Take that also collects the live slots.
func (r *Registry) TakeWithSlots(root *index.Node) (*Cut, *space.Census) {
	c := r.newCut(root)
	r.mu.Lock()
	defer r.mu.Unlock()
	slots := r.slots.NewCensus(c.Epoch)
	r.openLocked(c)
	return c, slots
}

func (r *Registry) newCut(root *index.Node) *Cut {
	c := &Cut{Epoch: r.now.load(), Root: root, registry: r, taken: r.started.Elapsed()}
	c.refs.Store(1)
	return c
}

func (r *Registry) openLocked(c *Cut) {
	r.slots.Pin(c.Epoch, space.Snapshot)
	r.mu.cuts = append(r.mu.cuts, c)
	r.publishLocked()
	r.now.store(c.Epoch + 1)
}

func (r *Registry) publishLocked() {
	var oldest, newest mapping.Epoch
	if cuts := r.mu.cuts; len(cuts) > 0 {
		oldest, newest = cuts[0].Epoch, cuts[len(cuts)-1].Epoch
	}
	r.oldest.store(oldest)
	r.newest.store(newest)
}

// shareFor is how long a cut takes new readers. It bounds the error of OldestAge.
const shareFor = 10 * time.Millisecond

// Share returns the last cut, which the caller must release, or nil. It takes no
// lock. The cut stands for the present only if Current says so afterwards.
func (r *Registry) Share() *Cut {
	c := r.shareable.Load()
	if c == nil || r.now.load() == c.Epoch || r.started.Elapsed()-c.taken > shareFor {
		return nil
	}
	for refs := c.refs.Load(); refs > 0; refs = c.refs.Load() {
		if c.refs.CompareAndSwap(refs, refs+1) {
			return c
		}
	}
	return nil
}

// Current reports whether no leaf has changed since the cut.
func (c *Cut) Current() bool { return !c.registry.ChangedSince(c.Epoch) }

// stopSharing drops the registry's reference to a cut from before epoch, so that
// writers keep nothing for a cut that has no reader.
func (r *Registry) stopSharing(epoch mapping.Epoch) {
	if c := r.shareable.Load(); c != nil && c.Epoch < epoch && r.shareable.CompareAndSwap(c, nil) {
		c.Release()
	}
}

// Release undoes Take or Share. It reports whether that closed the cut. It does no
// I/O.
func (c *Cut) Release() (closed bool) {
	if c.refs.Add(-1) > 0 {
		return false
	}
	r := c.registry
	r.mu.Lock()
	i := r.countBeforeLocked(c.Epoch)
	r.mu.cuts = slices.Delete(r.mu.cuts, i, i+1)
	r.publishLocked()
	unneeded := c.images
	c.images = nil
	if i > 0 {
		unneeded = r.mu.cuts[i-1].inheritLocked(unneeded)
	}
	noneOpen, now := len(r.mu.cuts) == 0, r.now.load()
	r.mu.Unlock()

	r.slots.Unpin(c.Epoch)
	if len(unneeded) > 0 {
		r.images.Add(-int64(len(unneeded)))
	}
	for _, image := range sched.Entries(unneeded) {
		r.spool.free(image.blob)
	}
	if noneOpen {
		r.undo.trim(now)
	}
	return true
}

// countBeforeLocked returns the number of open cuts from before epoch.
func (r *Registry) countBeforeLocked(epoch mapping.Epoch) int {
	i, _ := slices.BinarySearchFunc(r.mu.cuts, epoch, func(c *Cut, epoch mapping.Epoch) int {
		return cmp.Compare(c.Epoch, epoch)
	})
	return i
}

// OldestAge returns the age of the oldest cut that has a reader, or zero.
func (r *Registry) OldestAge() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.mu.cuts {
		if c.hasReader() {
			return r.started.Elapsed() - c.taken
		}
	}
	return 0
}

// NewestReaderBefore returns the epoch of the newest cut from before epoch that has a reader,
// or zero.
func (r *Registry) NewestReaderBefore(epoch mapping.Epoch) mapping.Epoch {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range slices.Backward(r.mu.cuts[:r.countBeforeLocked(epoch)]) {
		if c.hasReader() {
			return c.Epoch
		}
	}
	return 0
}

func (c *Cut) hasReader() bool { return c != c.registry.shareable.Load() || c.refs.Load() > 1 }
