package cut

import (
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/mapping"
)

// PreserveRecord must precede a write to one key, under the leaf's exclusive latch. The
// arguments place and found are the results of l.Mini.Search(key). It returns the epoch of the
// write, and does no I/O.
func (r *Registry) PreserveRecord(l *leaf.Leaf, key []byte, place int, found bool) mapping.Epoch {
	now, previous := r.now.load(), l.Entry.Changed()
	if previous != now {
		r.firstChange(l, now)
	}
	if newest := r.newest.load(); newest != 0 {
		if h := r.histories.At(l.ID); h.imaged <= newest {
			if previous <= r.oldest.load() {
				h.chain = 0 // No open cut needs the records of earlier writes.
			}
			if h.chain.size() < maxChainSize {
				h.chain = r.undo.append(h.chain, now, r.oldest.load(), replaced(l, key, place, found))
			} else {
				r.saveImage(l, h, now)
			}
		}
	}
	return now
}

// PreserveLeaf must precede any other change to a leaf's records, slot or fences,
// under its exclusive latch. It returns the epoch of the change, and does no I/O.
func (r *Registry) PreserveLeaf(l *leaf.Leaf) mapping.Epoch {
	now := r.now.load()
	if l.Entry.Changed() != now {
		r.firstChange(l, now)
	}
	r.imageIfNeeded(l, now)
	return now
}

// UnloadLeaf is PreserveLeaf for a leaf that only leaves memory, and gives up its id. The
// caller holds the tree's structure mutex.
func (r *Registry) UnloadLeaf(l *leaf.Leaf) {
	now := r.now.load()
	r.saveForCheckpoint(l, now)
	r.stopSharing(now)
	r.imageIfNeeded(l, now)
	l.Entry.SetChanged(now)
}

func (r *Registry) imageIfNeeded(l *leaf.Leaf, now mapping.Epoch) {
	if newest := r.newest.load(); newest != 0 {
		if h := r.histories.At(l.ID); h.imaged <= newest {
			r.saveImage(l, h, now)
		}
	}
}

// LoadLeaf records that l.ID now stands for a leaf from disk, whose last change was in the
// epoch changed or earlier. The caller holds the id's exclusive latch.
func (r *Registry) LoadLeaf(l *leaf.Leaf, changed mapping.Epoch) {
	now := r.now.load()
	r.lastLoad.raise(now)
	l.Entry.SetChanged(changed)
	if r.newest.load() != 0 {
		*r.histories.At(l.ID) = history{imaged: now}
	}
}

func (r *Registry) saveForCheckpoint(l *leaf.Leaf, now mapping.Epoch) {
	if c := r.checkpoint.Load(); c != nil && l.Entry.Changed() <= c.Epoch && c.Epoch < now {
		c.save(l)
	}
}

// AddLeaf is PreserveLeaf for a leaf that no cut has in its index. The caller holds
// the tree's structure mutex.
func (r *Registry) AddLeaf(l *leaf.Leaf) {
	now := r.now.load()
	l.Entry.SetChanged(now)
	r.recordChange(now)
	if r.newest.load() != 0 {
		*r.histories.At(l.ID) = history{imaged: now}
	}
}

// firstChange records the first change to a leaf in the epoch now.
func (r *Registry) firstChange(l *leaf.Leaf, now mapping.Epoch) {
	r.saveForCheckpoint(l, now)
	l.Entry.SetChanged(now)
	r.recordChange(now)
}

// recordChange records that the tree changes in the epoch now.
func (r *Registry) recordChange(now mapping.Epoch) {
	if r.lastChange.load() < now {
		r.lastChange.raise(now)
		r.stopSharing(now)
	}
}

// history is what has been kept of one leaf. The leaf's latch guards it.
type history struct {
	chain chain // the undo records since the last image
	// imaged is the epoch of the last image. Every older cut has an image to read.
	imaged mapping.Epoch
}
