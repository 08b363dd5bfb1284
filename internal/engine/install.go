package engine

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/yield"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// install puts a job's parts in the place of its leaves. Resident parts exist
// only in their mini-pages, so without room for all of them nothing is done. The
// first leaf keeps its id and stays latched, as the whole of j.run.
func (w *workshop) install(j *job, priority buffer.Priority, resident bool) (done bool, err error) {
	e, before := w.engine, len(j.run)
	for len(j.run) < len(j.parts) && err == nil {
		var l leaf
		if err = e.newLeaf(&l); err == nil {
			j.run = append(j.run, l)
		}
	}
	if err != nil || !w.allocParts(j, priority, resident) {
		e.release(j, before, before)
		return false, err
	}
	w.carry(j, before, resident)

	if len(j.run) == 1 {
		l := &j.run[0]
		e.fill(l, &j.parts[0], e.cuts.Preserve(l.id, l.entry, l.mini))
		return true, nil
	}
	w.publish(j, before)
	if j.ascending && j.parts[len(j.parts)-1].block.addr != 0 {
		j.run[len(j.parts)-1].mini.MarkAscending()
	}
	e.Counters.Splits.Add(uint64(max(len(j.parts)-before, 0)))
	e.Counters.Joins.Add(uint64(max(before-len(j.parts), 0)))
	e.release(j, 1, len(j.parts))
	return true, nil
}

// newLeaf latches an unused id.
func (e *Engine) newLeaf(l *leaf) error {
	id, err := e.table.Alloc()
	if err == nil {
		e.latchID(l, id, exclusive)
	}
	return err
}

// release shortens j.run to its first held leaves, and frees the ids of those
// after the first used.
func (e *Engine) release(j *job, held, used int) {
	for i := held; i < len(j.run); i++ {
		j.run[i].unlatch(exclusive)
		if i >= used {
			e.table.Free(j.run[i].id)
		}
	}
	j.run = j.run[:held]
}

// allocParts gets blocks for the parts' mini-pages. A written part can do without.
func (w *workshop) allocParts(j *job, priority buffer.Priority, resident bool) bool {
	e := w.engine
	for i := range j.parts {
		p := &j.parts[i]
		if p.mini == nil {
			continue
		}
		// A packed leaf is unlikely to take more records.
		spare := resident && (!j.ascending || i == len(j.parts)-1)
		p.block, _ = e.alloc(j.run[i].id, len(p.mini), e.spareBytes(len(p.mini), spare), priority)
		if p.block.addr == 0 && resident {
			for _, p := range j.parts[:i] {
				e.buffer.Free(p.block.addr)
			}
			return false
		}
	}
	return true
}

// publish changes the leaves and the index in one epoch: the structure mutex
// keeps cuts out, so a cut's root always matches the leaves that it sees.
func (w *workshop) publish(j *job, before int) {
	e := w.engine
	w.leaves = w.leaves[:0]
	for i := range j.parts {
		w.leaves = append(w.leaves, index.Leaf{Low: j.parts[i].span.Low, ID: j.run[i].id})
	}
	e.structure.Lock()
	defer e.structure.Unlock()
	epoch := e.cuts.Epoch()
	for i := range j.run {
		l := &j.run[i]
		if i < before {
			e.cuts.Preserve(l.id, l.entry, l.mini)
		} else {
			l.entry.SetChanged(epoch)
		}
		if i < len(j.parts) {
			e.fill(l, &j.parts[i], epoch)
		} else {
			e.empty(l, epoch)
		}
	}
	yield.Point()
	e.root.Store(e.structure.editor.Replace(e.root.Load(), j.span(), w.leaves))
}

// fill makes a leaf, preserved in epoch, into a part.
func (e *Engine) fill(l *leaf, p *part, epoch mapping.Epoch) {
	e.setSlot(l, p.disk, epoch)
	if p.block.addr == 0 {
		e.detach(l)
	} else {
		e.attach(l, p.block, p.mini.CopyTo(p.block.memory, minipage.All))
	}
}

// empty drops a leaf's slot and mini-page. The leaf has been preserved in epoch.
func (e *Engine) empty(l *leaf, epoch mapping.Epoch) {
	e.detach(l)
	e.setSlot(l, mapping.Leaf{}, epoch)
}

// setSlot replaces a leaf's slot by a reserved one, or by none.
func (e *Engine) setSlot(l *leaf, disk mapping.Leaf, epoch mapping.Epoch) {
	old := *l.disk
	if old.Slot != 0 {
		e.leaves.Space.Release(space.One(old.Slot), l.entry.Born(), epoch)
		e.noteFrozen()
	}
	if disk.Slot != 0 {
		e.leaves.Space.Commit(space.One(disk.Slot), epoch)
	}
	if disk.Fill != old.Fill {
		e.Counters.LeafPayload.Add((int64(disk.Fill) - int64(old.Fill)) * mapping.FillUnit)
	}
	*l.disk = disk
	l.entry.SetBorn(epoch)
}
