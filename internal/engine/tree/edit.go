package tree

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// An Edit is a write to one key of a leaf that is latched exclusively. Its moment is
// that of the call to EditRecord or EditStorage that returned it.
type Edit struct {
	index int
	found bool
	epoch mapping.Epoch
}

// EditRecord starts a write to key, for which the mini-page's search gave i and found.
func (t *Tree) EditRecord(l *Leaf, key []byte, i int, found bool) Edit {
	return Edit{i, found, t.cuts.PreserveRecord(l.ForCut(), key, i, found)}
}

// EditStorage is EditRecord for a change that only alters how a value is stored. A transaction that
// has read the key does not take it for a write.
func (t *Tree) EditStorage(l *Leaf, i int, found bool) Edit {
	return Edit{i, found, t.cuts.PreserveLeaf(l.ForCut())}
}

// Set stores r in the mini-page, which has room for it.
func (t *Tree) Set(l *Leaf, e Edit, r *minipage.Record) {
	if e.found {
		r.Heat = l.Mini.Entry(e.index).Heat() // Only reads add heat.
	}
	l.Mini.Set(e.index, e.found, r)
	if tagged.HasExtent(r) {
		ref := ExtentOf(r)
		l.disk.HasLarge = true
		t.Counters.ValueSlots.Add(t.Slots.Commit(disk.RunOf(ref), e.epoch))
	}
	t.describe(l)
}

// Remove drops the key's record from the mini-page, if it has one. That deletes a
// key which is not in the slot.
func (t *Tree) Remove(l *Leaf, e Edit) {
	if e.found {
		l.Mini.Remove(e.index)
		t.describe(l)
	}
}

// Empty drops all records of a leaf that is latched exclusively and has no large
// values, without reading it.
func (t *Tree) Empty(l *Leaf) { t.fill(l, &Contents{}, t.cuts.PreserveLeaf(l.ForCut())) }

// Restore gives a leaf that has no mini-page a page of dirty records, which it keeps.
func (t *Tree) Restore(l *Leaf, changes minipage.Page) {
	t.cuts.PreserveLeaf(l.ForCut())
	t.park(l, changes)
}

// Contents is what a leaf is to hold.
type Contents struct {
	Span    record.Span
	Disk    mapping.Leaf  // with a reserved slot, or none
	Written minipage.Page // the page in that slot
	// Mini is copied to Block. Without a block, the leaf gets no mini-page, unless it is Parked.
	Mini   minipage.Page
	Block  Block
	Parked bool
}

// NewLeaf latches an unused id, exclusively.
func (t *Tree) NewLeaf(l *Leaf) error {
	id, err := t.table.Alloc()
	if err == nil {
		t.lock(l, id, Exclusive)
		t.pager.sawID(id)
	}
	return err
}

// FreeLeaf unlatches a leaf that the index does not have, and frees its id.
func (t *Tree) FreeLeaf(l *Leaf) {
	l.Unlatch(Exclusive)
	t.table.Free(l.ID)
}

// Replace gives the keys of some adjacent leaves to new contents, which cover the
// same keys. The first len(old) leaves of run are those leaves, and old has their fences.
// If contents is longer, the rest of run comes from NewLeaf. All of run is latched
// exclusively. Old leaves that are left over end up empty, and out of the index.
func (t *Tree) Replace(run []Leaf, old []record.Span, contents []Contents) {
	t.moveTierEntries(run, old, contents)
	if len(run) == 1 {
		t.fill(&run[0], &contents[0], t.cuts.PreserveLeaf(run[0].ForCut()))
		return
	}
	// The structure mutex keeps cuts out, so a cut's root matches the leaves it sees.
	t.structure.Lock()
	defer t.structure.Unlock()
	leaves := make([]index.Child, 0, 8)
	for i := range run {
		l := &run[i]
		if i < len(old) {
			t.cuts.PreserveLeaf(l.ForCut())
		} else {
			t.cuts.AddLeaf(l.ForCut())
		}
		if i < len(contents) {
			t.fill(l, &contents[i], t.cuts.Epoch())
			leaves = append(leaves, index.Child{Low: contents[i].Span.Low, Leaf: l.ID})
		} else {
			t.fill(l, &Contents{}, t.cuts.Epoch())
		}
	}
	span := record.Span{Low: contents[0].Span.Low, High: contents[len(contents)-1].Span.High}
	t.publishLocked(t.structure.editor.Replace(t.root.Load(), span, leaves))
	t.Counters.Leaves.Add(int64(len(contents) - len(old)))
}

// fill gives new contents to a leaf that has been preserved in epoch.
func (t *Tree) fill(l *Leaf, c *Contents, epoch mapping.Epoch) {
	old := *l.disk
	had, has := disk.SlotsAt(old.Location), disk.SlotsAt(c.Disk.Location)
	if had != 0 {
		t.Slots.Release(space.One(old.Slot), l.entry.Born(), epoch)
		t.observePendingFree()
	}
	if has != 0 {
		t.Slots.Commit(space.One(c.Disk.Slot), epoch)
	}
	if has != had {
		t.Counters.LeafSlots.Add(has - had)
	}
	if c.Disk.Fill != old.Fill {
		t.Counters.LeafPayload.Add((int64(c.Disk.Fill) - int64(old.Fill)) * mapping.FillUnit)
	}
	*l.disk = c.Disk
	l.entry.SetBorn(epoch)
	if c.Parked {
		t.Detach(l)
		t.park(l, bytes.Clone(c.Mini))
	} else if c.Block.Addr == 0 {
		t.Detach(l)
	} else {
		t.Attach(l, c.Block, c.Mini.CopyTo(c.Block.Memory, minipage.All))
	}
}

// ReplaceAll puts a tree that has been written to reserved slots in the place of the present
// one, which holds no key of a user. The caller has entered the guard.
func (t *Tree) ReplaceAll(root disk.NodeRef, slots *space.Usage) error {
	var old []Leaf
	var span record.Span
	for from := []byte(nil); len(old) == 0 || len(from) > 0; from = append(from[:0], span.High...) {
		var l Leaf
		if err := t.Latch(&l, from, Exclusive); err != nil {
			unlatchAll(old)
			return err
		}
		old = append(old, l)
		t.Locate(from, &span)
	}

	t.structure.Lock()
	defer t.structure.Unlock()
	t.structure.installed = t.cuts.Epoch()
	t.Slots.CommitAll(slots)
	t.Counters.add(root.Totals, +1)
	t.Counters.Leaves.Add(-int64(len(old)))
	t.Counters.ValueSlots.Add(slots.Len() - int64(root.LeafSlots+root.IndexSlots))
	for i := range old {
		t.Empty(&old[i])
	}
	t.dropAllLocked(t.root.Load())
	t.cuts.EndEpoch()
	t.publishLocked(index.NewStub(nil, root))
	for i := range old {
		t.FreeLeaf(&old[i])
	}
	return nil
}

func unlatchAll(leaves []Leaf) {
	for i := range leaves {
		leaves[i].Unlatch(Exclusive)
	}
}
