package reshape

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A leaf is underfull below a quarter full, and leaves are joined up to three quarters,
// so that a join is not soon undone by a split.
const (
	underfullSize = minipage.LeafSize / 4
	joinedSize    = minipage.LeafSize * 3 / 4
)

// Underfull reports whether a latched leaf should be rebalanced.
func Underfull(l *leaf.Leaf) bool {
	// Two cheap bounds spare most deletes the count of Weight.
	if l.DiskWeight().Size >= underfullSize {
		return false
	}
	if m := l.Mini; m != nil && m.Whole() && m.Payload()*(m.Len()-m.Tombstones()) > underfullSize*m.Len() {
		return false
	}
	return l.Weight().Size < underfullSize
}

// Rebalance joins the underfull leaf for key with its neighbours, where they fit
// together. It enters the guard itself. A failure costs only space.
func (r *Reshaper) Rebalance(key []byte) {
	if r.cache.NeverMerge || r.guard.Enter() != nil {
		return
	}
	defer r.guard.Leave()
	s := leaf.NewScratch()
	defer s.Release()
	// With no latch held, these fences are only hints.
	r.tree.Root().Locate(key, record.Forward, &s.Span)
	if len(s.Span.Low) > 0 {
		_, stub := r.tree.Root().Locate(bytes.Clone(s.Span.Low), record.Backward, &s.Span)
		if stub == nil && r.join(s.Span.Low, false) {
			return
		}
	}
	r.join(key, true)
}

// join makes one leaf of the leaf for key and as many to its right as fit. If no neighbour fits and
// purge is set, join still drops the leaf's tombstones.
func (r *Reshaper) join(key []byte, purge bool) (joined bool) {
	var first leaf.Leaf
	if r.tree.Latch(&first, key, leaf.Exclusive) != nil {
		return false
	}
	b := r.newRebuilder()
	defer b.finish()
	j := b.newJob(&first, key)

	// The sum counts whole keys, as the prefix shrinks with each leaf added.
	var sum leaf.Weight
	low := j.span().Low
	fits := func(l *leaf.Leaf, span record.Span) bool {
		more := l.Weight()
		sum.Records += more.Records
		sum.Size += more.Size + more.Records*minipage.CommonPrefix(span.Low, span.High)
		return minipage.EmptySize(low, span.High)+sum.Size-sum.Records*minipage.CommonPrefix(low, span.High) <= joinedSize
	}
	if fits(&first, j.span()) {
		_ = b.extend(j, fits) // A shorter run will do.
	}
	joined = len(j.run) > 1
	if joined || purge && first.Mini != nil && first.Mini.Tombstones() > 0 {
		_ = b.rebuildInMemory() // A failed write has stopped the store, and the next write reports it.
	}
	return joined
}

// Random inserts leave leaves 70% full. Once the inserts stop, a merge takes in up to tightRun leaves,
// if their records then need one leaf fewer. Each new leaf holds up to tightSize bytes. That shrinks
// the file, and each later merge absorbs more writes.
const (
	tightRun  = 6
	tightSize = minipage.LeafSize * 11 / 12
)

// tighten adds the leaves to the right of a job's one leaf, if that saves a leaf. It waits for no
// latch, since the caller holds those of other jobs.
func (b *rebuilder) tighten(j *job) {
	for spare := 0; len(j.run) <= tightRun; {
		disk, high := j.run[len(j.run)-1].Disk(), j.span().High
		if disk.Records == 0 {
			break
		}
		// Room counts only in whole records of the leaf's mean size.
		used := max(int(disk.Fill), 1) * mapping.FillUnit
		full := tightSize * int(disk.Records) / used * used / int(disk.Records)
		spare += full - used
		if full-used < tightSize/16 {
			break
		}
		if spare >= full {
			return
		}
		var next leaf.Leaf
		if len(high) == 0 || !b.tree.TryLatch(&next, high) {
			break
		}
		b.tree.Locate(high, &b.located)
		j.run, j.spans = append(j.run, next), append(j.spans, record.Span{Low: high, High: b.memory.Clone(b.located.High)})
	}
	leaf.UnlatchAll(j.run[1:])
	j.run, j.spans = j.run[:1], j.spans[:1]
}
