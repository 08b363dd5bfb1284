// Package reshape merges, splits, joins and packs leaves. All four are one routine,
// the rebuilder: gather the records of a run of adjacent leaves, divide them, and make
// each division a leaf, either written or only in memory.
//
// Reshaping never changes which records the tree holds, and changes nothing at all
// until every step that can fail has succeeded. Only a failed write stops the store.
//
// Unless it says otherwise, a method needs its caller to have entered the guard, and
// to hold no latch.
package reshape

import (
	"bytes"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// MaxRun is the most leaves that are rebuilt as one.
const MaxRun = 32

// Reshaper reshapes the leaves of one tree. It is safe for concurrent use.
type Reshaper struct {
	tree     *tree.Tree
	leaves   *leaf.Table
	file     *disk.File
	guard    *life.Guard
	counters *stats.Counters
	cache    *cache.Cache
	extents  *valuecache.Cache
}

// New returns the reshaper of t, which was made of parts.
func New(t *tree.Tree, parts tree.Config, c *cache.Cache, extents *valuecache.Cache) *Reshaper {
	return &Reshaper{tree: t, leaves: parts.Leaves, file: parts.File, guard: parts.Guard, counters: parts.Counters, cache: c, extents: extents}
}

// Split splits a leaf whose mini-page has outgrown its limit. The caller holds its
// exclusive latch, and keeps the latch of the first new leaf, which l becomes.
//
// The new leaves usually stay in memory, so the write that caused the split waits for one
// read at most, and the evictor writes them later, in a batch. They are written at once if
// the buffer has no room for them, or if the policy is WritesOnSplit.
func (r *Reshaper) Split(l *leaf.Leaf) (err error) {
	b := r.newRebuilder()
	defer b.release()
	j := b.newJob(l, l.Mini.Low())
	if r.cache.WritesOnSplit() {
		err = b.write(buffer.Normal)
		if err == nil {
			r.counters.MultiSplitCommits.Add(1)
		}
	} else {
		err = b.rebuildInMemory()
	}
	if errors.Is(err, fault.ErrCorrupt) && r.guard.Err() == nil {
		err = b.splitDamaged(j)
	}
	*l = j.run[0]
	return err
}

// packedSize is the payload from which a leaf is not worth writing again.
const packedSize = minipage.LeafSize * 9 / 10

// Pack writes a run of leaves, from the one for the key from, as full leaves. The run
// has about budget bytes of mini-pages at most, and what was cached stays cached. Pack
// returns the key at which the next run starts, or none at the end of the tree.
//
// Pack first calls allow with the run and with the bytes that the new leaves would take. If allow
// returns false, the run stays as it is.
func (r *Reshaper) Pack(from []byte, budget int, allow func(run []leaf.Leaf, needed int64) bool) (next []byte, err error) {
	var l leaf.Leaf
	if err := r.tree.Latch(&l, from, leaf.Exclusive); err != nil {
		return nil, err
	}
	b := r.newRebuilder()
	defer b.finish()
	j := b.newJob(&l, from)
	if !l.Dirty() && int(l.Disk().Fill)*mapping.FillUnit >= packedSize {
		return bytes.Clone(j.span().High), nil
	}
	j.pack = true
	cached := len(l.Mini)
	err = b.extend(j, func(next *leaf.Leaf, _ record.Span) bool {
		cached += len(next.Mini)
		return len(j.run) == 2 || cached <= budget
	})
	if err != nil {
		return nil, err
	}
	if err := b.plan(b.buildWritten); err != nil {
		return nil, err
	}
	if !allow(j.run, int64(b.writes.Len())*space.SlotSize) {
		return bytes.Clone(j.span().High), nil
	}
	if err := b.writePlanned(buffer.Normal); err != nil {
		return nil, err
	}
	// The last new leaf has room left, so it starts the next run, if that is progress.
	last := j.outputs[len(j.outputs)-1].Span
	if len(last.High) == 0 {
		return nil, nil
	}
	if bytes.Compare(last.Low, from) < 0 {
		return bytes.Clone(from), nil
	}
	return bytes.Clone(last.Low), nil
}
