package tree

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/fasttier"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// An Edit is a write to one key of a leaf that is latched exclusively. The write's moment is
// that of the call to BeginWrite or BeginRewrite that returned the Edit.
type Edit struct {
	index int
	found bool
	epoch mapping.Epoch
}

// BeginWrite starts a write to key, for which the mini-page's search gave i and found.
func (t *Tree) BeginWrite(l *leaf.Leaf, key []byte, i int, found bool) Edit {
	return Edit{i, found, t.cuts.PreserveRecord(l, key, i, found)}
}

// BeginRewrite is BeginWrite for a change that no user can see. It causes no conflict for a
// transaction that has read the key.
func (t *Tree) BeginRewrite(l *leaf.Leaf, i int, found bool) Edit {
	return Edit{i, found, t.cuts.PreserveLeaf(l)}
}

// Apply stores r in the mini-page, which has room for it. If r is nil, Apply drops the key's record
// instead, which deletes a key that is not in the slot.
func (t *Tree) Apply(l *leaf.Leaf, e Edit, r *minipage.Record) {
	switch {
	case r != nil:
		if e.found {
			r.Heat = l.Mini.Entry(e.index).Heat() // Only reads add heat.
		}
		l.Mini.Set(e.index, e.found, r)
		if tagged.HasExtent(r) {
			v, _ := tagged.Parse(r.Value) // The engine has just encoded it.
			l.Entry.Leaf.HasLarge = true
			t.counters.ValueSlots.Add(t.slots.Commit(disk.RunOf(v.Extent), e.epoch))
		}
	case e.found:
		l.Mini.Remove(e.index)
	default:
		return
	}
	l.Describe()
}

// FreeExtent ends the life of the extent that an edit has replaced.
func (t *Tree) FreeExtent(e Edit, extent tagged.Extent) {
	t.counters.ValueSlots.Add(-t.slots.Release(disk.RunOf(extent), extent.Birth(), e.epoch))
}

// Contents is what a leaf is to hold.
type Contents struct {
	Span    record.Span
	Disk    mapping.Leaf  // with a reserved slot, or none
	Written minipage.Page // the page in that slot
	// Mini is copied to Block. Without a block, the leaf gets no mini-page, unless it is Parked.
	Mini   minipage.Page
	Block  leaf.Block
	Parked bool
}

// Empty drops all records of a leaf that is latched exclusively and has no large
// values, without reading it.
func (t *Tree) Empty(l *leaf.Leaf) { t.fill(l, &Contents{}, t.cuts.PreserveLeaf(l)) }

// SetChanges gives a leaf that has no mini-page a page of dirty records, which the leaf keeps.
func (t *Tree) SetChanges(l *leaf.Leaf, changes minipage.Page) {
	t.cuts.PreserveLeaf(l)
	l.Park(changes)
}

// Replace gives the keys of some adjacent leaves to new contents, which cover the
// same keys. The first len(old) leaves of run are those leaves, and old has their fences.
// If contents is longer, the rest of run is new leaves. All of run is latched
// exclusively. Old leaves that are left over end up empty, and out of the index.
func (t *Tree) Replace(run []leaf.Leaf, old []record.Span, contents []Contents) {
	if tier := t.leaves.Tier(); tier != nil {
		moveTierEntries(tier, run, old, contents)
	}
	if len(run) == 1 {
		t.fill(&run[0], &contents[0], t.cuts.PreserveLeaf(&run[0]))
		return
	}
	// The structure mutex keeps cuts out, so a cut's root matches the leaves that it sees.
	t.structure.Lock()
	defer t.structure.Unlock()
	leaves := make([]index.Child, 0, 8)
	for i := range run {
		l := &run[i]
		if i < len(old) {
			t.cuts.PreserveLeaf(l)
		} else {
			t.cuts.AddLeaf(l)
		}
		if i < len(contents) {
			t.fill(l, &contents[i], t.cuts.Epoch())
			leaves = append(leaves, index.Child{Low: contents[i].Span.Low, Leaf: l.ID})
		} else {
			t.fill(l, &Contents{}, t.cuts.Epoch())
		}
	}
	span := record.Span{Low: contents[0].Span.Low, High: contents[len(contents)-1].Span.High}
	t.publishLocked(t.structure.editor.Replace(t.Root(), span, leaves))
	t.counters.Leaves.Add(int64(len(contents) - len(old)))
}

// moveTierEntries hands what the fast tier holds of the old leaves of a Replace over to
// the leaves that take their records.
func moveTierEntries(tier *fasttier.Tier, run []leaf.Leaf, old []record.Span, contents []Contents) {
	if contents[0].Parked { // The one old leaf was damaged.
		tier.RecordDrop(run[0].ID)
		return
	}
	successor := func(i int) fasttier.Leaf {
		return fasttier.Leaf{ID: run[i].ID, At: contents[i].Disk.Location, Span: contents[i].Span}
	}
	for i := range contents {
		records := contents[i].Written
		if records == nil {
			records = contents[i].Mini
		}
		for source, span := range old {
			if records != nil && span.Overlaps(contents[i].Span) {
				tier.RecordRewrite(successor(i), records, run[source].ID, span)
			}
		}
	}
	for i := 0; i < len(old) && len(run) > 1; i++ {
		if i < len(contents) {
			tier.RecordSpanChange(successor(i))
		} else {
			tier.RecordDrop(run[i].ID)
		}
	}
}

// fill gives new contents to a leaf that has been preserved in epoch.
func (t *Tree) fill(l *leaf.Leaf, c *Contents, epoch mapping.Epoch) {
	old := l.Disk()
	had, has := disk.SlotsAt(old.Location), disk.SlotsAt(c.Disk.Location)
	if had != 0 {
		t.slots.Release(space.One(old.Slot), l.Entry.Born(), epoch)
	}
	if has != 0 {
		t.slots.Commit(space.One(c.Disk.Slot), epoch)
	}
	if has != had {
		t.counters.LeafSlots.Add(has - had)
	}
	if c.Disk.Fill != old.Fill {
		t.counters.LeafPayload.Add((int64(c.Disk.Fill) - int64(old.Fill)) * mapping.FillUnit)
	}
	l.Entry.Leaf = c.Disk
	l.Entry.SetBorn(epoch)
	switch {
	case c.Parked:
		l.Park(bytes.Clone(c.Mini))
	case c.Block.Addr == 0:
		l.Detach()
	default:
		l.Attach(c.Block, c.Mini.CopyTo(c.Block.Memory, minipage.All))
	}
}

// ReplaceAll puts a tree that has been written to reserved slots in the place of the present
// one, which holds no key of a user. The caller has entered the guard.
func (t *Tree) ReplaceAll(root disk.NodeRef, slots *space.Usage) error {
	var old []leaf.Leaf
	s := leaf.NewScratch()
	defer s.Release()
	for from := range s.Walk(record.Span{}) {
		var l leaf.Leaf
		if err := t.latch(&l, from, record.Forward, &s.Span, leaf.Exclusive); err != nil {
			leaf.UnlatchAll(old)
			return err
		}
		old = append(old, l)
	}

	t.structure.Lock()
	defer t.structure.Unlock()
	t.structure.replacedAll = t.cuts.Epoch()
	t.slots.CommitAll(slots)
	t.count(root.Totals, +1)
	t.counters.Leaves.Add(-int64(len(old)))
	t.counters.ValueSlots.Add(slots.Len() - int64(root.LeafSlots+root.IndexSlots))
	for i := range old {
		t.Empty(&old[i])
	}
	for n := range t.Root().Loaded {
		t.dropLocked(n.Stored())
	}
	t.cuts.EndEpoch()
	t.publishLocked(index.NewStub(nil, root))
	for i := range old {
		old[i].Free()
	}
	return nil
}
