package fasttier

import (
	"slices"
	"sync"
)

// worker turns notes into spills, and cleans the log to make room for them.
type worker struct {
	sync.Mutex
	*Tier

	notes          notes
	ahead, victims Batch
	own, source    *reader
	packed         packed
	scores         []score
	written        int // segments in the file
	advancesLeft   int
}

func (w *worker) init(t *Tier) { w.Tier, w.own, w.source = t, newReader(), newReader() }

// Due reports whether there is a batch of notes for Work.
func (t *Tier) Due() bool { return t.queue.due.Load() }

// Work acts on the queued notes. If another caller is at it, Work waits only when
// that one is falling behind. It does I/O, so the caller should hold no latch.
func (t *Tier) Work() {
	w := &t.worker
	if t.queue.overdue.Load() {
		w.Lock()
	} else if !w.TryLock() {
		return
	}
	defer w.Unlock()
	if !t.Due() {
		return
	}
	if t.queue.swap(&w.notes); t.log.segments == 0 {
		return
	}
	w.ahead.Reset()
	for i := range w.notes.list {
		if h := t.directory.hint(w.notes.list[i].id); h != 0 {
			w.ahead.add(h.block())
		}
	}
	t.log.readAll(&w.ahead)
	w.advancesLeft = min(maxAdvances, t.log.segments)
	for i := range w.notes.list {
		if !w.take(&w.notes.list[i]) {
			return
		}
	}
}

// maxAdvances bounds the segments that one Work cleans, and so the time it takes.
const maxAdvances = 64

// take rewrites a spill as a note says, and reports whether it found room.
func (w *worker) take(n *note) bool {
	if w.directory.reach(n.id) != nil {
		return false
	}
	// Cleaning may move or drop the old spill, so each attempt starts afresh.
	for {
		s, threshold := &w.own.spill, barFor(w.log.fill())
		h := w.load(w.own, n.id, &w.ahead)
		if h == 0 && n.kind == review {
			return true
		}
		oldCost := w.own.packed.cost()
		s.age(h, w.clock.now())
		w.apply(s, n, threshold)
		p := w.pack(s, threshold)
		if b := w.log.room(p); b != 0 {
			w.log.tail.Lock()
			if h != 0 {
				w.log.removeLocked(h.block(), n.id, oldCost)
			}
			w.publishLocked(s, p, b)
			w.log.tail.Unlock()
			return true
		}
		if w.advancesLeft--; w.advancesLeft < 0 || !w.advance() {
			return false
		}
	}
}

// apply changes an aged spill as a note says.
func (w *worker) apply(s *spill, n *note, threshold bar) {
	switch n.kind {
	case review:
	case used:
		s.moveTo(n.at)
		for _, news := range n.items {
			it := s.item(news.key)
			if news.score += it.score; !it.ghost || threshold.admits(news.score) {
				*it = news
			}
			it.score = news.score
		}
	case scanned:
		s.moveTo(n.at)
		if s.scans++; threshold.admits(s.scans - floatCost) {
			w.float(s, n.items)
		}
	case carried, carriedWhole:
		w.inherit(s, n, threshold)
	case refenced:
		s.moveTo(n.at)
		s.items = slices.DeleteFunc(s.items, func(it item) bool { return !n.span.Contains(it.key) })
	case dropped:
		s.reset(n.id)
	}
}

// inherit gives s the new values of the records that the note's source had.
func (w *worker) inherit(s *spill, n *note, threshold bar) {
	source := s
	if n.source != n.id {
		source = &w.source.spill
		source.age(w.load(w.source, n.source, &w.ahead), w.clock.now())
	}
	s.moveTo(n.at)
	for _, news := range n.items {
		if place, found := source.search(news.key); found && threshold.keeps(source.items[place].score) {
			news.score = source.items[place].score
			*s.item(news.key) = news
		}
	}
	if n.kind != carriedWhole {
		return
	}
	if s.scans = max(s.scans, source.scans); source == s {
		s.scans-- // Each version costs a write, so a leaf sinks if it changes more than it is scanned.
	}
	if threshold.keeps(s.scans) {
		w.float(s, n.items)
	}
}

// float makes s the whole leaf, whose records keep their scores.
func (w *worker) float(s *spill, records []item) {
	w.scores = slices.Grow(w.scores[:0], len(records))[:len(records)]
	clear(w.scores)
	for i := range records {
		if place, found := s.search(records[i].key); found {
			w.scores[i] = s.items[place].score
		}
	}
	s.whole, s.items = true, append(s.items[:0], records...)
	for i := range s.items {
		s.items[i].score = w.scores[i]
	}
}

// pack prunes and encodes s, raising the bar for it until it fits in a block.
func (w *worker) pack(s *spill, threshold bar) packed {
	for ; ; threshold *= 2 {
		s.prune(threshold)
		if w.packed = s.encode(w.packed); len(w.packed) <= blockRoom {
			return w.packed
		}
	}
}

// publishLocked puts s, packed as p, in a block of the tail. With no block or an
// empty p, it leaves the leaf without a spill.
func (w *worker) publishLocked(s *spill, p packed, b blockID) {
	var h hint
	if len(p) > 0 && b != 0 {
		w.log.addLocked(b, p)
		h = hintFor(s, b)
	}
	w.directory.word(s.id).Store(uint64(h))
}

// advance writes the tail, and makes the next segment the tail, with those of its
// spills that are current and still warm. It reports whether there is a next one.
func (w *worker) advance() bool {
	l := &w.log
	i := l.segmentOf(l.tail.first)
	if l.writeTail(i == w.written) != nil {
		w.abandonTail()
	} else {
		w.written = max(w.written, i+1)
	}
	if l.segments == 0 {
		return false
	}
	if i++; i >= l.segments {
		i = 0
	}
	next := l.segmentAt(i)
	w.ahead.discard(next)
	w.victims.Reset()
	for b := next.first; i < w.written && next.contains(b); b++ {
		w.victims.add(b)
	}
	l.readAll(&w.victims)

	threshold := barFor(l.fill())
	l.tail.Lock()
	defer l.tail.Unlock()
	l.moveTailLocked(next)
	for i, b := range w.victims.ids {
		w.salvageLocked(b, l.open(&w.victims.requests[i]), threshold)
	}
	return true
}

// salvageLocked moves what is worth keeping of a block to the tail.
func (w *worker) salvageLocked(b blockID, old block, threshold bar) {
	s := &w.own.spill
	for _, p := range old.spills() {
		if h := w.directory.hint(p.id()); h.block() == b && s.decode(p) {
			s.age(h, w.clock.now())
			p = w.pack(s, threshold)
			w.publishLocked(s, p, w.log.room(p))
		}
	}
}

// abandonTail forgets the spills in a tail that could not be written.
func (w *worker) abandonTail() {
	l := &w.log
	for b := l.tail.first; l.tail.contains(b); b++ {
		for _, p := range l.tailBlock(b).spills() {
			w.directory.forget(p.id(), b)
		}
	}
	l.writeOff(l.tail.segment)
}
