package engine

import (
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A leaf is sparse below a quarter full, and leaves are joined up to three
// quarters, so that a join is not soon undone by a split.
const (
	sparseSize = minipage.LeafSize / 4
	joinedSize = minipage.LeafSize * 3 / 4

	maxRun = 32 // leaves in one job
)

// weight estimates the present records of a leaf, without reading it.
type weight struct{ records, size int }

// diskWeight is the part in the slot, if each tombstone deletes a usual record.
func (l *leaf) diskWeight() weight {
	if l.whole() || l.disk.Records == 0 {
		return weight{}
	}
	records := int(l.disk.Records)
	if l.mini != nil {
		records = max(records-l.mini.Tombstones(), 0)
	}
	return weight{records, int(l.disk.Fill) * mapping.FillUnit * records / int(l.disk.Records)}
}

func (l *leaf) weight() weight {
	w := l.diskWeight()
	if l.mini == nil {
		return w
	}
	records, size := l.mini.Tally(minipage.Insert)
	w = weight{w.records + records, w.size + size}
	if l.whole() {
		records, size = l.mini.Tally(minipage.Cache)
		w = weight{w.records + records, w.size + size}
	}
	return w
}

func (l *leaf) sparse() bool {
	// Two cheap bounds spare most deletes the tally.
	if l.diskWeight().size >= sparseSize {
		return false
	}
	if m := l.mini; m != nil && m.Whole() && m.Payload()*(m.Len()-m.Tombstones()) > sparseSize*m.Len() {
		return false
	}
	return l.weight().size < sparseSize
}

// tidy joins the sparse leaf for key with its neighbours, where they fit together.
// The caller holds no latch. A failure costs only space, and one to write sticks.
func (e *Engine) tidy(key []byte) {
	if e.loading || e.config.KeepDirty || e.Enter() != nil {
		return
	}
	defer e.Leave()
	defer e.tendTier()
	s := getScratch()
	defer s.put()
	if e.locate(key, &s.span); len(s.span.Low) > 0 {
		s.saved = append(s.saved[:0], s.span.Low...)
		e.root.Load().Locate(s.saved, index.Backward, &s.span)
		if e.join(s.span.Low, false) {
			return
		}
	}
	e.join(key, true)
}

// join makes one leaf of the leaf for key and as many to its right as fit. If
// none does and alone is set, it still rids that leaf of tombstones.
func (e *Engine) join(key []byte, alone bool) (joined bool) {
	var first leaf
	e.latch(&first, key, exclusive)
	w := getWorkshop(e)
	defer w.put()
	j := w.newJob(&first, key)
	defer j.unlatch()

	// The sum counts whole keys, as the prefix shrinks with each leaf added.
	var sum weight
	fits := func(l *leaf, span index.Span) bool {
		more := l.weight()
		sum.records += more.records
		sum.size += more.size + more.records*minipage.CommonPrefix(span.Low, span.High)
		prefix := minipage.CommonPrefix(j.fences[0], span.High)
		return minipage.EmptySize(j.fences[0], span.High)+sum.size-sum.records*prefix <= joinedSize
	}
	if fits(&j.run[0], j.span()) {
		w.extend(j, maxRun, fits)
	}
	joined = len(j.run) > 1
	if !joined && (!alone || first.mini == nil || first.mini.Tombstones() == 0) {
		return false
	}
	_ = w.rearrange()
	return joined
}
