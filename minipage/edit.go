package minipage

// Need returns the free bytes that Set needs for r, at the result of a Search.
func (p Page) Need(place int, found bool, r *Record) int {
	size := r.Size(p.get(atPrefix))
	switch {
	case !found:
		return size
	case len(r.Value) <= len(p.Value(p.Entry(place))):
		return 0
	default:
		return size - entrySize
	}
}

// Set stores r at the result of a Search for its key. Free must be at least Need.
func (p Page) Set(place int, found bool, r *Record) {
	if !found {
		p.noteInsertion(place)
		p.insert(place, r)
		return
	}
	e := p.Entry(place)
	p.count(e.Kind(), -1)
	p.count(r.Kind, +1)
	if value := p.Value(e); len(value) == len(r.Value) {
		copy(value, r.Value)
		p.setEntry(place, e&^stateMask|r.state())
		return
	}
	old, size, offset := len(p.body(e)), r.Size(p.get(atPrefix))-entrySize, e.offset()
	if size < old {
		p.add(atGarbage, old-size)
	} else {
		p.add(atGarbage, old)
		p.add(atHeap, size)
		offset = p.get(atHeap)
	}
	p.write(place, offset, r)
}

// Append stores r, whose key is above all others. Free must be at least its Size.
func (p Page) Append(r *Record) { p.insert(p.Len(), r) }

// Remove drops record i.
func (p Page) Remove(i int) {
	e := p.Entry(i)
	p.count(e.Kind(), -1)
	p.add(atGarbage, len(p.body(e)))
	entries := p[headerSize+i*entrySize : headerSize+p.Len()*entrySize]
	copy(entries, entries[entrySize:])
	p.add(atCount, -1)
}

func (p Page) insert(place int, r *Record) {
	if count := p.Len(); place < count {
		entries := p[headerSize+place*entrySize : headerSize+(count+1)*entrySize]
		copy(entries[entrySize:], entries)
	}
	p.add(atCount, +1)
	p.add(atHeap, r.Size(p.get(atPrefix))-entrySize)
	p.count(r.Kind, +1)
	p.write(place, p.get(atHeap), r)
}

// write puts r's body at offset, and its entry at place.
func (p Page) write(place, offset int, r *Record) {
	suffix := r.Key[p.get(atPrefix):]
	head, rest := lookAhead(suffix)
	body := p[len(p)-offset:]
	at := copy(body, rest)
	body[at] = byte(len(r.Value))
	if len(r.Value) >= longValue {
		body[at] |= longValue
		at++
		body[at] = byte(len(r.Value) >> 7)
	}
	copy(body[at+1:], r.Value)
	p.setEntry(place, Entry(head)<<headShift|r.state()|Entry(len(suffix))<<suffixShift|Entry(offset))
}

func (p Page) count(kind Kind, delta int) {
	if kind.Dirty() {
		p.add(atDirty, delta)
	}
	if kind == Tombstone {
		p.add(atTombstones, delta)
	}
}

// noteInsertion keeps the streak behind Ascending. It allows some disorder, as
// from several writers that share a counter.
func (p Page) noteInsertion(place int) {
	if count := p.Len(); place >= count-count/8 {
		p[atStreak] = min(p[atStreak]+1, ascendingStreak)
	} else {
		p[atStreak] = 0
	}
}
