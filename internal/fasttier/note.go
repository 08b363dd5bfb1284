package fasttier

import (
	"sync"
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A note is news of a leaf that its spill has yet to take in.
type note struct {
	kind   noteKind
	id     mapping.PageID
	at     mapping.Location
	source mapping.PageID // the leaf that carried items come from
	span   index.Span     // the leaf's new fences
	items  []item         // records of the leaf at that location
}

type noteKind uint8

const (
	review       noteKind = iota // the spill may have gone cold
	used                         // the items were used, as often as their scores say
	scanned                      // the items are the whole leaf, which was scanned
	carried                      // the source's spill may have older versions of the items
	carriedWhole                 // the items are the whole leaf, and the source floats
	refenced                     // the leaf has other fences
	dropped                      // the leaf is gone
)

// NoteGet reports that a get had to read the leaf, and found key at a place in it.
func (t *Tier) NoteGet(l Leaf, key []byte, page minipage.Page, place int) {
	record := minipage.Record{Key: key, Value: page.Value(page.Entry(place))}
	t.clock.advance(t.gets.observe(hashOf(key), record.Size(len(page.Prefix()))))
	if t.gets.passes() {
		t.queue.add(note{kind: used, id: l.ID, at: l.At}, page, []pick{{place: place, uses: 1}})
	}
}

// NoteScan reports that a scan had to read the leaf.
func (t *Tier) NoteScan(l Leaf, page minipage.Page) {
	if t.observeScan(l.ID) {
		t.queue.add(note{kind: scanned, id: l.ID, at: l.At}, page, pickAll(make([]pick, 0, usualPicks), page))
	}
}

// observeScan reports whether scans are worth following. If not, they do not count
// as time either, so that a pass over everything leaves all scores as they were.
func (t *Tier) observeScan(id mapping.PageID) bool {
	var name [4]byte
	le.PutUint32(name[:], uint32(id))
	bytes := t.scans.observe(hashOf(name[:]), minipage.LeafSize)
	if !t.scans.passes() {
		return false
	}
	t.clock.advance(bytes)
	return true
}

// Retain reports that a mini-page is about to lose its heat, or to leave memory.
// The uses that memory has served count toward the scores, so that a hot record
// is in the tier by the time it is dropped. The caller's latch is exclusive.
func (t *Tier) Retain(id mapping.PageID, at mapping.Location, mini minipage.Page) {
	if mini.Whole() && mini.ScanHeat() > 0 {
		t.retainLeaf(id, at, mini)
	}
	if t.gets.passes() {
		t.retainRecords(id, at, mini)
	}
}

func (t *Tier) retainLeaf(id mapping.PageID, at mapping.Location, whole minipage.Page) {
	if t.directory.hint(id).floats() {
		t.directory.update(id, hint.withScan)
	} else if t.scans.passes() && whole.Dirty() == 0 {
		t.queue.add(note{kind: scanned, id: id, at: at}, whole, pickAll(make([]pick, 0, usualPicks), whole))
	}
}

func (t *Tier) retainRecords(id mapping.PageID, at mapping.Location, mini minipage.Page) {
	var key minipage.KeyBuffer
	copy(key[:], mini.Prefix())
	picks := make([]pick, 0, usualPicks)
	for i := range mini.Len() {
		if entry := mini.Entry(i); entry.Heat() > 0 && entry.Kind() == minipage.Cache {
			// Heat falls by one at each ageing, so over time this counts each use once.
			hash := hashOf(mini.Record(i, &key).Key)
			if t.directory.hint(id).cell(hash) == 0 {
				picks = append(picks, pick{place: i, uses: 1})
			}
			t.directory.update(id, func(h hint) hint { return h.withUse(hash) })
		}
	}
	if len(picks) > 0 {
		t.queue.add(note{kind: used, id: id, at: at}, mini, picks)
	}
}

// Carry reports that page, which has all records of the new leaf l, replaces some
// or all of the leaf source, whose fences were those of span.
func (t *Tier) Carry(l Leaf, page minipage.Page, source mapping.PageID, span index.Span) {
	h := t.directory.hint(source)
	if h == 0 {
		return
	}
	n, picks := note{kind: carried, id: l.ID, at: l.At, source: source}, make([]pick, 0, usualPicks)
	if h.floats() {
		n.kind, picks = carriedWhole, pickAll(picks, page)
	} else {
		var buffer minipage.KeyBuffer
		copy(buffer[:], page.Prefix())
		for i := range page.Len() {
			if key := page.Record(i, &buffer).Key; h.cell(hashOf(key)) != 0 && span.Contains(key) {
				picks = append(picks, pick{place: i})
			}
		}
	}
	if len(picks) > 0 {
		t.queue.add(n, page, picks)
	}
}

// Refence reports, after every Carry of a split or a join, that an old leaf's id
// now stands for l. Its spill must not go on taking room for what has moved.
func (t *Tier) Refence(l Leaf) {
	t.addAfterCarry(note{kind: refenced, id: l.ID, at: l.At, span: l.Span})
}

// Drop is Refence for an id that stands for no leaf any more.
func (t *Tier) Drop(id mapping.PageID) { t.addAfterCarry(note{kind: dropped, id: id}) }

func (t *Tier) addAfterCarry(n note) {
	if t.directory.hint(n.id) != 0 {
		t.queue.add(n, nil, nil)
		// Carry goes by the hints, so these had better be right before the next one.
		t.queue.due.Store(true)
	}
}

// A pick is a record of a page that goes into a note.
type pick struct {
	place int
	uses  score
}

// usualPicks is as many as are given room on the stack.
const usualPicks = 128

func pickAll(picks []pick, page minipage.Page) []pick {
	for i := range page.Len() {
		if !page.Entry(i).Kind().Absent() {
			picks = append(picks, pick{place: i})
		}
	}
	return picks
}

// A batch of notes is due at either of these sizes. While the worker is busy the
// queue may grow: first its callers are held up, and in the end notes are dropped.
const (
	dueNotes      = 32
	dueBytes      = 64 << 10
	overdueFactor = 4
	backlogFactor = 16

	itemOverhead = 64 // bytes
)

// notes is a list of notes, with the memory that they refer to.
type notes struct {
	list  []note
	items []item
	bytes arena
}

func (n *notes) reach(factor int) bool {
	return len(n.list) >= factor*dueNotes || len(n.bytes)+len(n.items)*itemOverhead >= factor*dueBytes
}

// queue collects notes for the worker.
type queue struct {
	due, overdue atomic.Bool

	mu struct {
		sync.Mutex
		notes
		key minipage.KeyBuffer
	}
}

// add queues n, with copies of some records of page as its items.
func (q *queue) add(n note, page minipage.Page, picks []pick) {
	q.mu.Lock()
	defer q.mu.Unlock()
	m := &q.mu
	if m.reach(backlogFactor) {
		return
	}
	if len(picks) > 0 {
		copy(m.key[:], page.Prefix())
	}
	first := len(m.items)
	for _, p := range picks {
		r := page.Record(p.place, &m.key)
		m.items = append(m.items, item{key: m.bytes.join(r.Key, nil), value: m.bytes.join(r.Value, nil), large: r.Large, score: p.uses})
	}
	n.items, n.span = m.items[first:], index.Span{Low: m.bytes.join(n.span.Low, nil), High: m.bytes.join(n.span.High, nil)}
	m.list = append(m.list, n)
	if m.reach(1) {
		q.due.Store(true)
		q.overdue.Store(m.reach(overdueFactor))
	}
}

// swap takes the queued notes, in exchange for the memory of those that are done.
func (q *queue) swap(done *notes) {
	q.mu.Lock()
	defer q.mu.Unlock()
	*done, q.mu.notes = q.mu.notes, notes{list: done.list[:0], items: done.items[:0], bytes: done.bytes[:0]}
	q.due.Store(false)
	q.overdue.Store(false)
}
