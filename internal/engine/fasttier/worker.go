package fasttier

import (
	"slices"

	"github.com/gobftree/go-bftree/internal/base/lock"
)

// worker turns events into entries, and cleans the log to make room for them.
type worker struct {
	lock.Mutex[lock.TierWorker]
	*Tier

	events         events
	ahead, victims Batch
	target, source *reader
	packed         packed
	written        int // segments in the file
	advancesLeft   int
}

// HasWork reports whether the queue is ready for a call of ApplyEvents.
func (t *Tier) HasWork() bool { return t.queue.ready.Load() }

// ApplyEvents applies the queued events. If another goroutine is already in ApplyEvents, it returns at
// once, unless the queue is backlogged; then it waits for its turn. ApplyEvents does I/O, so
// the caller must hold no latch.
func (t *Tier) ApplyEvents() {
	w := &t.worker
	if t.queue.backlogged.Load() {
		w.Lock()
	} else if !w.TryLock() {
		return
	}
	defer w.Unlock()
	if !t.HasWork() {
		return
	}
	t.queue.swap(&w.events)
	if t.log.segments == 0 {
		return
	}
	w.ahead.Reset()
	for i := range w.events.list {
		if h := t.directory.hint(w.events.list[i].id); h != 0 {
			w.ahead.add(h.block())
		}
	}
	t.log.readAll(&w.ahead)
	w.advancesLeft = min(maxAdvances, t.log.segments)
	for i := range w.events.list {
		if !w.process(&w.events.list[i]) {
			return
		}
	}
}

// maxAdvances bounds the segments that one ApplyEvents cleans, and so the time it takes.
const maxAdvances = 64

// process writes a new entry for the leaf of ev, and reports whether the log had room.
func (w *worker) process(ev *event) bool {
	// Cleaning may move or drop the old entry, so each attempt starts afresh.
	for {
		e, threshold := &w.target.entry, thresholdFor(w.log.fill())
		h := w.load(w.target, ev.id, &w.ahead)
		if h == 0 && ev.kind == eventRecheck {
			return true
		}
		oldCost := w.target.packed.cost()
		e.age(h, w.clock.now())
		w.apply(e, ev, threshold)
		p := w.pack(e, threshold)
		if b := w.log.findRoom(p); b != 0 {
			w.log.tail.Lock()
			if h != 0 {
				w.log.removeLocked(h.block(), ev.id, oldCost)
			}
			w.publishLocked(e, p, b)
			w.log.tail.Unlock()
			return true
		}
		w.advancesLeft--
		if w.advancesLeft < 0 || !w.advanceTail() {
			return false
		}
	}
}

// apply changes e, whose scores are already aged, according to ev.
func (w *worker) apply(e *entry, ev *event, threshold admissionThreshold) {
	switch ev.kind {
	case eventRecheck:
	case eventUsed:
		e.moveTo(ev.at)
		for _, update := range ev.items {
			it := e.item(update.key)
			update.score += it.score
			if !it.ghost || threshold.admits(update.score) {
				*it = update
			}
			it.score = update.score
		}
	case eventScanned:
		e.moveTo(ev.at)
		e.scans++
		if threshold.admits(e.scans - leafPromotionCost) {
			e.promoteLeaf(ev.items)
		}
	case eventRewritten, eventRewrittenWhole:
		w.inherit(e, ev, threshold)
	case eventSpanChanged:
		e.moveTo(ev.at)
		e.items = slices.DeleteFunc(e.items, func(it item) bool { return !ev.span.Contains(it.key) })
	case eventDropped:
		e.reset(ev.id)
	}
}

// inherit applies a rewrite to e. Each item of ev that was hot in the entry of ev.source
// enters e with its new value and its old score.
func (w *worker) inherit(e *entry, ev *event, threshold admissionThreshold) {
	source := e
	if ev.source != ev.id {
		source = &w.source.entry
		source.age(w.load(w.source, ev.source, &w.ahead), w.clock.now())
	}
	e.moveTo(ev.at)
	for _, update := range ev.items {
		if i, found := source.search(update.key); found && threshold.keeps(source.items[i].score) {
			update.score = source.items[i].score
			*e.item(update.key) = update
		}
	}
	if ev.kind != eventRewrittenWhole {
		return
	}
	e.scans = max(e.scans, source.scans)
	if source == e {
		e.scans-- // Each version costs a write, so a leaf that changes more than it is scanned is demoted.
	}
	if threshold.keeps(e.scans) {
		e.promoteLeaf(ev.items)
	}
}

// pack prunes and encodes e, doubling the threshold until the result fits in a block.
func (w *worker) pack(e *entry, threshold admissionThreshold) packed {
	for ; ; threshold *= 2 {
		e.prune(threshold)
		w.packed = e.encode(w.packed)
		if len(w.packed) <= blockRoom {
			return w.packed
		}
	}
}

// publishLocked adds p, the packed form of e, to block b of the tail and updates the
// directory. If b is zero or p is empty, the leaf is left without an entry. The caller
// holds log.tail.
func (w *worker) publishLocked(e *entry, p packed, b blockID) {
	var h hint
	if len(p) > 0 && b != 0 {
		w.log.addLocked(b, p)
		h = hintFor(e, b)
	}
	w.directory.set(e.id, h)
}

// advanceTail writes the tail to the file, and cleans the next segment to be the new
// tail. It returns false if the log has no segments left.
func (w *worker) advanceTail() bool {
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
	i++
	if i >= l.segments {
		i = 0
	}
	next := l.segmentAt(i)
	w.ahead.discard(next)
	w.victims.Reset()
	for b := next.first; i < w.written && next.contains(b); b++ {
		w.victims.add(b)
	}
	l.readAll(&w.victims)

	threshold := thresholdFor(l.fill())
	l.tail.Lock()
	defer l.tail.Unlock()
	l.moveTailLocked(next)
	for i, b := range w.victims.ids {
		w.cleanBlockLocked(b, l.verify(&w.victims.requests[i]), threshold)
	}
	return true
}

// cleanBlockLocked copies to the tail those entries of old, the contents of block b,
// that are current and still warm. The caller holds log.tail.
func (w *worker) cleanBlockLocked(b blockID, old block, threshold admissionThreshold) {
	e := &w.target.entry
	for _, p := range old.entries() {
		if h := w.directory.hint(p.id()); h.block() == b && e.decode(p) {
			e.age(h, w.clock.now())
			p = w.pack(e, threshold)
			w.publishLocked(e, p, w.log.findRoom(p))
		}
	}
}

// abandonTail forgets the entries in a tail that could not be written.
func (w *worker) abandonTail() {
	l := &w.log
	for b := l.tail.first; l.tail.contains(b); b++ {
		for _, p := range l.tailBlock(b).entries() {
			w.directory.forget(p.id(), b)
		}
	}
	l.unchargeSegment(l.tail.segment)
}
