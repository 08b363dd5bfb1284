package minipage

// Selection says what a copy of a page keeps. Dirty records are always kept.
type Selection uint8

const (
	// All keeps everything.
	All Selection = iota
	// Warm drops cold records and a cold filter. A whole page that scans keep
	// warm stays whole.
	Warm
	// Cooled is Warm that also takes one from the heat of all that stays.
	Cooled
	// Changes keeps only the dirty records.
	Changes
)

// minHeat returns the heat that a clean record needs to be kept.
func (p Page) minHeat(s Selection) Heat {
	switch {
	case s == Changes:
		return maxHeat + 1
	case s != All && (!p.Whole() || p.ScanHeat() == 0):
		return 1
	default:
		return 0
	}
}

func (p Page) keptFilter(s Selection) []byte {
	if s == Changes || s != All && p.FilterHeat() == 0 {
		return nil
	}
	return p.Filter()
}

// Measure describes the copy of a page that a Selection would give.
type Measure struct {
	Size      int  // bytes that it needs
	Empty     bool // it has neither a record nor a filter
	ColdDirty int  // bytes of its dirty records that are cold
}

// Measure sizes up a selection. It needs the exclusive latch, or a concurrent
// Touch could make the copy outgrow it; All and Changes need only the shared one.
func (p Page) Measure(s Selection) Measure {
	filter, minHeat := p.keptFilter(s), p.minHeat(s)
	m := Measure{Size: headerSize + p.fenceBytes() + len(filter), Empty: len(filter) == 0}
	for i := range p.Len() {
		e := p.Entry(i)
		cold := e.Heat() < minHeat
		if cold && !e.Kind().Dirty() {
			continue
		}
		size := entrySize + len(p.body(e))
		m.Size += size
		m.Empty = false
		if cold {
			m.ColdDirty += size
		}
	}
	return m
}

// CopyTo makes all of memory a page with the selected contents and no garbage.
func (p Page) CopyTo(memory []byte, s Selection) Page {
	unchanged := s == All || s == Changes && p.Dirty() == p.Len() && p.get(atFilter) == 0
	if !unchanged || p.get(atGarbage) > 0 {
		return p.rebuild(memory, s, p.keptFilter(s))
	}
	q := Page(memory)
	copy(q, p[:headerSize+p.Len()*entrySize])
	copy(q[len(q)-p.get(atHeap):], p[len(p)-p.get(atHeap):])
	q.set(atSize, len(q))
	q[atFlags] &^= flagDue
	return q
}

// CopyWithFilter is CopyTo of everything, with filter in place of the page's own.
func (p Page) CopyWithFilter(memory, filter []byte) Page { return p.rebuild(memory, All, filter) }

func (p Page) rebuild(memory []byte, s Selection, filter []byte) Page {
	q, heap := Page(memory), p.fenceBytes()
	copy(q, p[:headerSize])
	copy(q[len(q)-heap:], p[len(p)-heap:])
	heap += len(filter)
	copy(q[len(q)-heap:], filter)

	count, minHeat := 0, p.minHeat(s)
	for i := range p.Len() {
		e := p.Entry(i)
		if e.Heat() < minHeat && !e.Kind().Dirty() {
			q[atFlags] &^= flagWhole
			continue
		}
		if s == Cooled && e.Heat() > 0 {
			e -= 1 << heatShift
		}
		body := p.body(e)
		heap += len(body)
		copy(q[len(q)-heap:], body)
		q.setEntry(count, e&^offsetMask|Entry(heap))
		count++
	}
	q.set(atSize, len(q))
	q.set(atCount, count)
	q.set(atHeap, heap)
	q.set(atGarbage, 0)
	q.set(atFilter, len(filter))
	q[atFlags] &^= flagDue
	if s == Cooled {
		q.SetHeat(p.ScanHeat().Cooler(), p.FilterHeat().Cooler())
	}
	return q
}

// Overlay makes all of memory a whole page: the records of leaf, as changed and
// warmed by those of mini, which has the same fences or is nil. Memory must have
// room for the Used bytes of both.
func Overlay(memory []byte, leaf, mini Page) Page {
	q := leaf.CopyTo(memory, All)
	q.MarkWhole()
	if mini == nil {
		return q
	}
	var key KeyBuffer
	copy(key[:], mini.Prefix())
	for i := range mini.Len() {
		r := mini.Record(i, &key)
		if place, found := q.Search(r.Key); found || !r.Kind.Absent() {
			q.Set(place, found, &r)
		}
	}
	q[atStreak] = mini[atStreak]
	return q
}

// ChangesSize returns the size of a copy of the Changes.
func (p Page) ChangesSize() int {
	if p.Dirty() == p.Len() {
		return p.Used() - p.get(atFilter)
	}
	return p.Measure(Changes).Size
}
