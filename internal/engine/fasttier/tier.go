package fasttier

import (
	"log/slog"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Tier is a fast tier. It is safe for concurrent use.
type Tier struct {
	hits        atomic.Uint64
	directory   directory
	log         log
	clock       clock
	gets, scans shadowCache
	queue       queue
	worker      worker
}

// Leaf names one version of a leaf.
type Leaf struct {
	ID   mapping.PageID
	At   mapping.Location // zero while the leaf is only in memory
	Span record.Span
}

// New returns an empty tier that uses up to size bytes of file. The size must be at
// least one page. The caller keeps *dataSize equal to the total size of the records in
// all leaves.
func New(file vfs.PageFile, size int64, dataSize *atomic.Int64, logger *slog.Logger) *Tier {
	t := new(Tier)
	t.log.init(file, size, logger)
	t.clock.tickBytes = int64(float64(t.log.capacity()) * halfLife / ticksPerHalfLife)
	t.gets.init(t.log.capacity(), dataSize)
	t.scans.init(t.log.capacity(), dataSize)
	t.worker = worker{Tier: t, target: newReader(), source: newReader()}
	return t
}

// Discard gives the tier's memory back, and leaves the file to the caller. Only Stats may
// overlap or follow it.
func (t *Tier) Discard() { t.directory.hints.Reset() }

// Stats is the tier's part of bftree.Stats, which documents it.
type Stats struct {
	Hits, Reads, Writes uint64
	Used                int64
}

// Stats returns the tier's counters.
func (t *Tier) Stats() Stats {
	return Stats{Hits: t.hits.Load(), Reads: t.log.reads.Load(), Writes: t.log.writes.Load(), Used: t.log.used.Load()}
}

// keyHash is the hash of a whole key.
type keyHash uint64

func hashOf(key []byte) keyHash { return keyHash(xxh3.Hash(key)) }

// PlanGet adds to the batch ahead the block that Get would read for key. It returns
// false, and adds nothing, if the tier cannot have the key.
func (t *Tier) PlanGet(id mapping.PageID, key []byte, ahead *Batch) bool {
	h := t.directory.hint(id)
	if !h.mayAnswer(key) {
		return false
	}
	ahead.add(h.block())
	return true
}

// PlanScan adds to the batch ahead the block that Scan would read. It returns false, and
// adds nothing, unless the tier has the whole leaf.
func (t *Tier) PlanScan(id mapping.PageID, ahead *Batch) bool {
	h := t.directory.hint(id)
	if h.hasWholeLeaf() {
		ahead.add(h.block())
	}
	return h.hasWholeLeaf()
}

// ReadAll reads the blocks that PlanGet and PlanScan added to ahead.
func (t *Tier) ReadAll(ahead *Batch) { t.log.readAll(ahead) }

// Get looks key up in the entry of l, and returns nil if the caller must read the leaf
// instead. Otherwise it builds a page in memory, which must have room for a leaf. If
// whole is true the page is the whole leaf, and may lack the key. If not, the page has
// only the record of key. The batch ahead may be nil.
func (t *Tier) Get(l Leaf, key []byte, ahead *Batch, memory []byte) (page minipage.Page, whole bool) {
	if !t.directory.hint(l.ID).mayAnswer(key) {
		return nil, false
	}
	r := readers.Get().(*reader)
	defer readers.Put(r)
	e := &r.entry
	t.load(r, l.ID, ahead)
	i, found := e.search(key)
	if e.at != l.At || !e.whole && (!found || e.items[i].ghost) {
		if !t.gets.worthCaching() {
			// The miss will queue no event, so have the worker check the entry: one that has gone
			// cold only wastes reads.
			t.queue.add(event{kind: eventRecheck, id: l.ID}, nil, nil)
		}
		return nil, false
	}
	t.hits.Add(1)
	if found {
		hash, record := hashOf(key), e.items[i].record()
		t.directory.update(l.ID, func(h hint) hint { return h.withUse(hash) })
		t.clock.advance(t.gets.observe(hash, record.Size(prefixOf(l.Span))))
	}
	if e.whole {
		return buildPage(memory, l.Span, e.items), true
	}
	return buildPage(memory, l.Span, e.items[i:i+1]), false
}

// Scan builds the whole leaf l in memory, which must have room for a leaf. It returns
// nil unless the tier has that version of the leaf whole.
func (t *Tier) Scan(l Leaf, ahead *Batch, memory []byte) minipage.Page {
	if !t.directory.hint(l.ID).hasWholeLeaf() {
		return nil
	}
	r := readers.Get().(*reader)
	defer readers.Put(r)
	t.load(r, l.ID, ahead)
	if r.entry.at != l.At || !r.entry.whole {
		return nil
	}
	t.directory.update(l.ID, hint.withScan)
	t.observeScan(l.ID)
	return buildPage(memory, l.Span, r.entry.items)
}

func prefixOf(span record.Span) int { return minipage.CommonPrefix(span.Low, span.High) }

func buildPage(memory []byte, span record.Span, items []item) minipage.Page {
	page := minipage.New(memory[:minipage.LeafSize], span.Low, span.High, nil)
	for i := range items {
		record := items[i].record()
		page.Append(&record)
	}
	return page
}

// reader is the memory for reading one entry.
type reader struct {
	block  block
	packed packed
	entry  entry
}

func newReader() *reader { return &reader{block: vfs.AlignedBuffer(blockSize)} }

var readers = sync.Pool{New: func() any { return newReader() }}

// load reads the entry of leaf id into r, and returns the hint that led to the entry. If
// the leaf has no entry or its block is lost, r.entry is empty and the hint is zero.
func (t *Tier) load(r *reader, id mapping.PageID, ahead *Batch) hint {
	for h := t.directory.hint(id); h != 0; ahead = nil {
		r.packed = t.log.read(h.block(), ahead, r.block).find(id)
		if r.entry.decode(r.packed) {
			return h
		}
		// Try again if the entry has just moved or ahead was stale. Otherwise it is lost.
		sought := h.block()
		h = t.directory.hint(id)
		if h.block() == sought && ahead == nil {
			t.directory.forget(id, sought)
			break
		}
	}
	r.packed = nil
	r.entry.reset(id)
	return 0
}
