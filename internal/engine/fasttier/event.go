package fasttier

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// An event is a use of a leaf, or a change to it, that the worker has yet to apply to
// the leaf's entry.
type event struct {
	kind   eventKind
	id     mapping.PageID
	at     mapping.Location
	source mapping.PageID // for a rewrite, the old leaf
	span   record.Span    // the leaf's new fences
	items  []item         // records of the leaf at that location
}

type eventKind uint8

const (
	eventRecheck        eventKind = iota // the entry may have gone cold
	eventUsed                            // the items were used, as often as their scores say
	eventScanned                         // the items are the whole leaf, which was scanned
	eventRewritten                       // the source's entry may have older versions of the items
	eventRewrittenWhole                  // the items are the whole leaf, and the tier had the whole source
	eventSpanChanged                     // the leaf has other fences
	eventDropped                         // the leaf is gone
)

// RecordGet records that a get missed the tier, read the leaf l as page, and found key in
// record i.
func (t *Tier) RecordGet(l Leaf, key []byte, page minipage.Page, i int) {
	record := minipage.Record{Key: key, Value: page.Value(page.Entry(i))}
	t.clock.advance(t.gets.observe(hashOf(key), record.Size(len(page.Prefix()))))
	if t.gets.worthCaching() {
		t.queue.add(event{kind: eventUsed, id: l.ID, at: l.At}, page, []recordUse{{index: i, uses: 1}})
	}
}

// RecordScan records that a scan missed the tier, and read the leaf l as page.
func (t *Tier) RecordScan(l Leaf, page minipage.Page) {
	if t.observeScan(l.ID) {
		t.queue.add(event{kind: eventScanned, id: l.ID, at: l.At}, page, selectAll(make([]recordUse, 0, stackRecords), page))
	}
}

// observeScan shows a scan of leaf id to the shadow cache, and reports whether scans are
// worth caching. If they are not, the scan does not advance the clock either, so that a
// full scan leaves all scores as they were.
func (t *Tier) observeScan(id mapping.PageID) bool {
	var name [4]byte
	le.PutUint32(name[:], uint32(id))
	bytes := t.scans.observe(hashOf(name[:]), minipage.LeafSize)
	if !t.scans.worthCaching() {
		return false
	}
	t.clock.advance(bytes)
	return true
}

// RecordCachedUses records the uses of a mini-page that is about to be cooled or evicted. Uses
// that memory served thus count toward the scores, and a hot record is in the tier by
// the time memory drops it. The caller holds the leaf's exclusive latch.
func (t *Tier) RecordCachedUses(id mapping.PageID, at mapping.Location, mini minipage.Page) {
	if mini.Whole() && mini.ScanHeat() > 0 {
		t.retainLeaf(id, at, mini)
	}
	if t.gets.worthCaching() {
		t.retainRecords(id, at, mini)
	}
}

func (t *Tier) retainLeaf(id mapping.PageID, at mapping.Location, whole minipage.Page) {
	if t.directory.hint(id).hasWholeLeaf() {
		t.directory.update(id, hint.withScan)
	} else if t.scans.worthCaching() && whole.Dirty() == 0 {
		t.queue.add(event{kind: eventScanned, id: id, at: at}, whole, selectAll(make([]recordUse, 0, stackRecords), whole))
	}
}

func (t *Tier) retainRecords(id mapping.PageID, at mapping.Location, mini minipage.Page) {
	var key minipage.StoredKeyBuffer
	copy(key[:], mini.Prefix())
	selected := make([]recordUse, 0, stackRecords)
	for i := range mini.Len() {
		if state := mini.Entry(i); state.Heat() > 0 && state.Kind() == minipage.Cache {
			// Heat falls by one at each ageing, so over time this counts each use once.
			hash := hashOf(mini.DecodeRecord(i, &key).Key)
			if t.directory.hint(id).cell(hash) == 0 {
				selected = append(selected, recordUse{index: i, uses: 1})
			}
			t.directory.update(id, func(h hint) hint { return h.withUse(hash) })
		}
	}
	if len(selected) > 0 {
		t.queue.add(event{kind: eventUsed, id: id, at: at}, mini, selected)
	}
}

// RecordRewrite records that the new leaf l replaces all or part of the old leaf source, which
// covered span. The page has every record of l. Records that the tier held for source
// are queued with their new values, so that they stay in the tier.
func (t *Tier) RecordRewrite(l Leaf, page minipage.Page, source mapping.PageID, span record.Span) {
	h := t.directory.hint(source)
	if h == 0 {
		return
	}
	ev, selected := event{kind: eventRewritten, id: l.ID, at: l.At, source: source}, make([]recordUse, 0, stackRecords)
	if h.hasWholeLeaf() {
		ev.kind, selected = eventRewrittenWhole, selectAll(selected, page)
	} else {
		var buffer minipage.StoredKeyBuffer
		copy(buffer[:], page.Prefix())
		for i := range page.Len() {
			if key := page.DecodeRecord(i, &buffer).Key; h.cell(hashOf(key)) != 0 && span.Contains(key) {
				selected = append(selected, recordUse{index: i})
			}
		}
	}
	if len(selected) > 0 {
		t.queue.add(ev, page, selected)
	}
}

// RecordSpanChange records that a split or a join has given the id of an old leaf to l, so that
// the worker removes the keys outside l.Span from the entry. It must follow every RecordRewrite
// call of that split or join.
func (t *Tier) RecordSpanChange(l Leaf) {
	t.queueUrgent(event{kind: eventSpanChanged, id: l.ID, at: l.At, span: l.Span})
}

// RecordDrop records that id names no leaf any more, so that the worker removes its entry. It
// must follow every RecordRewrite call of the join that freed id.
func (t *Tier) RecordDrop(id mapping.PageID) { t.queueUrgent(event{kind: eventDropped, id: id}) }

// queueUrgent queues ev if its leaf has an entry, and asks for ApplyEvents without waiting for
// a full batch.
func (t *Tier) queueUrgent(ev event) {
	if t.directory.hint(ev.id) != 0 {
		t.queue.add(ev, nil, nil)
		// RecordRewrite relies on the hints, so they should be current before the next RecordRewrite.
		t.queue.ready.Store(true)
	}
}

// A recordUse selects a record of a page for an event, with the uses to add to its
// score.
type recordUse struct {
	index int
	uses  score
}

// stackRecords is how many recordUse values fit in a slice on the stack.
const stackRecords = 128

// selectAll appends every record of page whose key exists.
func selectAll(selected []recordUse, page minipage.Page) []recordUse {
	for i := range page.Len() {
		if !page.Entry(i).Kind().Absent() {
			selected = append(selected, recordUse{index: i})
		}
	}
	return selected
}

// A batch is batchEvents events or batchBytes bytes, whichever comes first. While the
// worker is busy the queue may grow: at blockingBatches callers of ApplyEvents wait for the
// worker, and at maxBatches new events are dropped.
const (
	batchEvents     = 32
	batchBytes      = 64 << 10
	blockingBatches = 4
	maxBatches      = 16

	itemOverhead = 64 // bytes
)

// events is a list of events, with the memory that they refer to.
type events struct {
	list  []event
	items []item
	bytes arena
}

// holdsBatches reports whether the list is as large as count batches.
func (es *events) holdsBatches(count int) bool {
	return len(es.list) >= count*batchEvents || len(es.bytes)+len(es.items)*itemOverhead >= count*batchBytes
}

// queue collects events for the worker.
type queue struct {
	ready, backlogged atomic.Bool

	mu struct {
		lock.Mutex[lock.Innermost]
		events
		key minipage.StoredKeyBuffer
	}
}

// add queues ev, with copies of the selected records of page as its items.
func (q *queue) add(ev event, page minipage.Page, selected []recordUse) {
	q.mu.Lock()
	defer q.mu.Unlock()
	m := &q.mu
	if m.holdsBatches(maxBatches) {
		return
	}
	if len(selected) > 0 {
		copy(m.key[:], page.Prefix())
	}
	first := len(m.items)
	for _, use := range selected {
		r := page.DecodeRecord(use.index, &m.key)
		m.items = append(m.items, item{key: m.bytes.join(r.Key, nil), value: m.bytes.join(r.Value, nil), large: r.Large, score: use.uses})
	}
	ev.items, ev.span = m.items[first:], record.Span{Low: m.bytes.join(ev.span.Low, nil), High: m.bytes.join(ev.span.High, nil)}
	m.list = append(m.list, ev)
	if m.holdsBatches(1) {
		q.ready.Store(true)
		q.backlogged.Store(m.holdsBatches(blockingBatches))
	}
}

// swap moves the queued events to *done, and reuses the old memory of *done for the
// queue.
func (q *queue) swap(done *events) {
	q.mu.Lock()
	defer q.mu.Unlock()
	*done, q.mu.events = q.mu.events, events{list: done.list[:0], items: done.items[:0], bytes: done.bytes[:0]}
	q.ready.Store(false)
	q.backlogged.Store(false)
}
