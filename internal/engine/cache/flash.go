package cache

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// LoadForWrite brings in the whole leaf for a write of r, as a page cache does, under
// Policy.ReadBeforeWrite.
//
// It gets the block before it reads, or a full buffer would cost a second read. The block has room for
// r too. Making that room later could evict this very leaf, which is clean, again and again.
func (c *Cache) LoadForWrite(l *leaf.Leaf, r *minipage.Record) (Fit, error) {
	s := leaf.NewScratch()
	defer s.Release()
	c.tree.Locate(r.Key, &s.Span)
	size := minipage.EmptySize(s.Span.Low, s.Span.High) + int(l.Disk().Fill)*mapping.FillUnit + r.Size(0)
	if l.Mini != nil {
		size += l.Mini.Used()
	}
	if size > int(c.Largest) {
		return Fit{Full: true}, nil
	}
	b, needed := c.Alloc(l, size, size/16, buffer.Normal)
	if needed != 0 {
		return Fit{Needed: needed}, nil
	}
	onDisk, err := l.Read(s.Span, nil, s)
	if err != nil {
		c.buffer.Free(b.Addr)
		return Fit{}, err
	}
	page := record.Combine(&s.Page, onDisk, l.Mini)
	if page.Used() > len(b.Memory) {
		c.buffer.Free(b.Addr)
		return Fit{}, c.file.Corrupt(l.Disk().Slot, "the leaf is fuller than the index says")
	}
	l.Attach(b, page.CopyTo(b.Memory, minipage.All))
	c.counters.Promotions.Add(1)
	return Fit{}, nil
}

// LS-LRU's full merge commit writes every unit that has changes. Without it, a unit too
// small to be worth a write would hold its memory, and be in every checkpoint, for good.
//
// Its period is measured in wear, not in time, so that an idle store writes nothing.
// Each page that a checkpoint spends on dirty records pays for the merge of one unit,
// and so do fullMergeRatio leaf writes. A full merge starts when all units with changes
// are paid for.
const (
	fullMergeRatio = 32
	leastFullMerge = 256 // units to be paid for, so that a few busy ones are left in peace
)

// wear counts writes since the last full merge commit.
type wear struct {
	leafWritesBefore  atomic.Uint64
	checkpointedBytes atomic.Uint64
}

// CountCheckpointed counts the bytes of dirty records that a checkpoint wrote.
func (c *Cache) CountCheckpointed(size int) {
	if c.WritesOnSplit() {
		c.wear.checkpointedBytes.Add(uint64(size))
		c.Wake.Notify()
	}
}

// CountFullMerge starts a new period, after a pass that merged every mini-page.
func (c *Cache) CountFullMerge() {
	if c.WholeLeaves {
		c.wear.leafWritesBefore.Store(c.file.LeafWrites.Load())
		c.wear.checkpointedBytes.Store(0)
		c.counters.FullMergeCommits.Add(1)
	}
}

// WantsFullMerge reports whether the period of the full merge commit has ended.
func (c *Cache) WantsFullMerge() bool {
	if !c.WritesOnSplit() || c.NeverMerge {
		return false
	}
	before := c.wear.leafWritesBefore.Load() // first, so that the difference is not negative
	paid := (c.file.LeafWrites.Load()-before)/fullMergeRatio + c.wear.checkpointedBytes.Load()/minipage.LeafSize
	if paid < leastFullMerge {
		return false
	}
	usage := c.buffer.Usage()
	changed := usage.SemiCleanUnits + usage.DirtyUnits
	return changed > 0 && paid >= changed
}
