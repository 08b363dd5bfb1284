// Package cut freezes the tree at a point in time, for snapshots, checkpoints,
// checks and backups, without copying it or pausing its writers.
//
// Time is divided into epochs. A cut ends one: it keeps the root of the index,
// pins the slots that are live, and starts the next epoch. A writer reads the
// epoch while it holds its leaf's latch, and that read is the moment of its
// write. The first change to a leaf in a later epoch saves the leaf's location
// and dirty records for the cut. So a reader of the cut latches a leaf, and finds
// either what was saved or a leaf that has not changed.
//
// Lock order: a leaf's latch, the registry's mutexes, a cut's mutex, a space.Map.
package cut

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/internal/yield"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Registry knows the current epoch and the open cuts.
type Registry struct {
	now            atomic.Pointer[era]
	lastChange     atomic.Uint64 // an epoch
	leaves, values *space.Map
	scratch        *valuefile.File
	resident       atomic.Int64 // bytes in full segments that are still in memory

	mu       sync.Mutex // serialises the writers of now
	spilling sync.Mutex
}

// An era is an epoch and the cuts that are open in it, oldest first.
type era struct {
	epoch mapping.Epoch
	cuts  []*Cut
}

// NewRegistry starts in the epoch after that of the last checkpoint, which it
// pins. Saved records overflow into scratch.
func NewRegistry(checkpoint mapping.Epoch, leaves, values *space.Map, scratch *valuefile.File) *Registry {
	r := &Registry{leaves: leaves, values: values, scratch: scratch}
	r.now.Store(&era{epoch: checkpoint + 1})
	r.pin(checkpoint, space.Checkpoint)
	return r
}

func (r *Registry) pin(epoch mapping.Epoch, holder space.Holder) {
	r.leaves.Pin(epoch, holder)
	r.values.Pin(epoch, holder)
}

// Unpin lets go of the slots of a checkpoint that a later one has replaced.
func (r *Registry) Unpin(epoch mapping.Epoch) {
	r.leaves.Unpin(epoch)
	r.values.Unpin(epoch)
}

// Epoch returns the current epoch.
func (r *Registry) Epoch() mapping.Epoch { return r.now.Load().epoch }

// ChangedSince reports whether any leaf has changed after that epoch.
func (r *Registry) ChangedSince(epoch mapping.Epoch) bool {
	return mapping.Epoch(r.lastChange.Load()) > epoch
}

// Preserve must precede each change to a leaf's records, slot or fences, under
// its exclusive latch. It returns the epoch of the change, and does no I/O.
func (r *Registry) Preserve(id mapping.PageID, entry *mapping.Entry, mini minipage.Page) mapping.Epoch {
	now := r.now.Load()
	yield.Point()
	if entry.Changed() != now.epoch {
		r.firstChange(now, id, entry, mini)
	}
	return now.epoch
}

func (r *Registry) firstChange(now *era, id mapping.PageID, entry *mapping.Entry, mini minipage.Page) {
	for _, c := range slices.Backward(now.cuts) {
		if c.Epoch < entry.Changed() {
			break
		}
		c.save(id, entry.Leaf, mini)
	}
	entry.SetChanged(now.epoch)
	for last := r.lastChange.Load(); last < uint64(now.epoch); last = r.lastChange.Load() {
		r.lastChange.CompareAndSwap(last, uint64(now.epoch))
	}
}

// Purpose says what a cut is for.
type Purpose uint8

const (
	// ForSnapshot is a plain cut.
	ForSnapshot Purpose = iota
	// ForCheck adds images of the live slots.
	ForCheck
	// ForCheckpoint adds the images, and keeps its slots pinned until Unpin.
	ForCheckpoint
)

// Take ends the current epoch. The caller keeps root current, and keeps changes
// that span leaves out, until it returns.
func (r *Registry) Take(root *index.Node, purpose Purpose) *Cut {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now.Load()
	c := &Cut{Epoch: now.epoch, Root: root, registry: r, holder: space.Snapshot}
	if purpose == ForCheckpoint {
		c.holder, c.mu.progress.unlisted = space.Checkpoint, make(map[mapping.PageID]mapping.Leaf)
	} else {
		c.mu.groups = make(map[mapping.PageID]*group)
	}
	if purpose != ForSnapshot {
		c.Leaves, c.Values = r.leaves.NewImage(c.Epoch), r.values.NewImage(c.Epoch)
	}
	r.pin(c.Epoch, c.holder)
	yield.Point()
	r.now.Store(&era{epoch: now.epoch + 1, cuts: append(slices.Clip(now.cuts), c)})
	return c
}

func (r *Registry) remove(c *Cut) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now.Load()
	rest := slices.DeleteFunc(slices.Clone(now.cuts), func(other *Cut) bool { return other == c })
	r.now.Store(&era{epoch: now.epoch, cuts: rest})
}
