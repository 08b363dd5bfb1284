package cut

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// An image is a leaf just before a change. The newest cut that needs the image owns
// it, and passes it on to the next older cut when it closes. Its blob, unless empty,
// holds:
//
//	| size of the page 2 | a page of the dirty records | undo records, newest first |
type image struct {
	disk mapping.Leaf
	blob blob
}

// staging holds memory in which blobs are put together.
var staging = sync.Pool{New: func() any { return new([]byte) }}

// appendChanges appends the start of an image's blob. Mini may be nil.
func appendChanges(dst []byte, mini minipage.Page) []byte {
	size := 0
	if mini != nil && mini.Dirty() > 0 {
		size = mini.ChangesSize()
	}
	dst = binary.LittleEndian.AppendUint16(dst, uint16(size))
	dst = slices.Grow(dst, size)[:len(dst)+size]
	if size > 0 {
		mini.CopyTo(dst[len(dst)-size:], minipage.Changes)
	}
	return dst
}

// parseImage splits the contents of an image's blob. The page may be nil.
func parseImage(data []byte) (changes minipage.Page, undo undoRecords) {
	if len(data) == 0 {
		return nil, nil
	}
	size := int(binary.LittleEndian.Uint16(data))
	if size > 0 {
		changes = data[2 : 2+size]
	}
	return changes, data[2+size:]
}

// saveImage saves an image of a leaf for the cuts from before the epoch now, and empties the leaf's
// chain of undo records. The caller holds the leaf's exclusive latch.
func (r *Registry) saveImage(l *leaf.Leaf, h *history, now mapping.Epoch) {
	chain, previous := h.chain, h.imaged
	*h = history{imaged: now}

	memory := staging.Get().(*[]byte)
	defer staging.Put(memory)
	*memory = r.undo.collect(appendChanges((*memory)[:0], l.Mini), l.ID, chain, r.oldest.load())

	r.mu.Lock()
	defer r.mu.Unlock()
	i := r.countBeforeLocked(now) - 1
	if i < 0 || r.mu.cuts[i].Epoch < previous {
		return // The cuts that needed this image have closed.
	}
	saved, owner := image{disk: l.Entry.Leaf}, r.mu.cuts[i]
	if len(*memory) > 2 {
		lifetime := shortLived
		if r.mu.cuts[0].Epoch >= previous {
			lifetime = longLived
		}
		saved.blob = r.spool.add(lifetime, *memory)
	}
	if owner.images == nil {
		owner.images = make(map[mapping.PageID]image)
	}
	owner.images[l.ID] = saved
	r.images.Add(1)
}

// inheritLocked takes over the images of the next newer cut, which has closed. Where c has an image of
// the same leaf, c keeps its own, and the newer image is returned to be freed.
func (c *Cut) inheritLocked(newer map[mapping.PageID]image) (unneeded map[mapping.PageID]image) {
	if len(newer) <= len(c.images) {
		for id, image := range newer {
			if _, found := c.images[id]; !found {
				c.images[id] = image
				delete(newer, id)
			}
		}
		return newer
	}
	// The same result, at the cost of the smaller map.
	unneeded, c.images = c.images, newer
	for id, own := range unneeded {
		if other, found := newer[id]; found {
			unneeded[id] = other
		} else {
			delete(unneeded, id)
		}
		newer[id] = own
	}
	return unneeded
}

// firstImage returns the first image of a leaf that was saved after the cut.
func (c *Cut) firstImage(id mapping.PageID) image {
	r := c.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, owner := range r.mu.cuts[r.countBeforeLocked(c.Epoch):] {
		if image, found := owner.images[id]; found {
			return image
		}
	}
	panic("cut: a leaf in the cut's index has no image")
}

// NeedsSpill reports whether Spill has work to do.
func (r *Registry) NeedsSpill() bool {
	return r.undo.overBudget() || r.spool.overBudget() || r.spool.shrinkable.Load()
}

// Spill brings what is kept for cuts within its budget of memory. The caller
// holds no latch. The error is that of a failed write to the scratch file.
func (r *Registry) Spill() error {
	r.spilling.Lock()
	defer r.spilling.Unlock()
	for round := 0; round < undoBudget/undoSegmentSize && r.undo.overBudget(); round++ {
		for i := range r.undo.stripes {
			r.undo.dropOldest(&r.undo.stripes[i], r.replaceWithImage)
			if err := r.spool.spill(); err != nil {
				return err
			}
		}
	}
	r.spool.shrink()
	return r.spool.spill()
}

// replaceWithImage saves an image of an undo record's leaf, if a cut needs that
// record.
func (r *Registry) replaceWithImage(record undoRecord) {
	l := new(leaf.Leaf)
	r.leaves.LatchEntry(l, record.pageID(), leaf.Exclusive)
	defer l.Unlatch()
	h := r.histories.At(l.ID)
	r.mu.Lock()
	i := r.countBeforeLocked(record.epoch()) - 1
	needed := i >= 0 && r.mu.cuts[i].Epoch >= h.imaged
	r.mu.Unlock()
	if needed {
		l.FindMini()
		r.saveImage(l, h, r.now.load())
	}
}
