// Package fasttier is a second cache, in one file on a fast device. For each leaf
// it keeps at most one spill: copies of the leaf's hot records, or of all of them
// if scans have made it float, and the scores of keys that may yet become hot.
//
// Reads go straight to the file. Everything else is first a note in a queue, which
// one caller of Work at a time turns into new spills. The package starts no
// goroutine, and no failure of the file reaches a caller.
//
// # Invariants
//
//   - Every value in a spill was in the leaf at the spill's location, and only a
//     reader of that location gets it. A leaf is never overwritten, so a spill
//     may be lost, late or out of date, but cannot be wrong.
//   - Only scores pass from a spill to that of another location, never values.
//   - The directory is a hint. What a block holds is known from the block alone,
//     under a checksum that no other Tier shares.
//
// # Lock order
//
// The worker's lock is taken with no latch held, and its holder takes none. The
// locks of the queue, the trials and the log's tail come after it and after the
// engine's latches, are never nested, and are not held during I/O.
package fasttier

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"github.com/gobftree/go-bftree/internal/index"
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
	gets, scans trial
	queue       queue
	worker      worker
}

// Leaf names one version of a leaf.
type Leaf struct {
	ID   mapping.PageID
	At   mapping.Location // zero while the leaf is only in memory
	Span index.Span
}

// New returns an empty tier that uses up to size bytes of file, at least one page.
// The caller keeps dataSize at the bytes of all records in leaves.
func New(file vfs.PageFile, size int64, dataSize *atomic.Int64, logger *slog.Logger) *Tier {
	t := new(Tier)
	t.log.init(file, size, logger)
	t.clock.init(t.log.capacity())
	t.gets.init(t.log.capacity(), dataSize)
	t.scans.init(t.log.capacity(), dataSize)
	t.worker.init(t)
	return t
}

// Close frees the tier's memory, and leaves the file to the caller. Only Stats may
// overlap or follow it.
func (t *Tier) Close() error { return t.directory.free() }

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

// PlanGet adds to ahead what Get would read, and reports whether there is any.
func (t *Tier) PlanGet(id mapping.PageID, key []byte, ahead *Batch) bool {
	h := t.directory.hint(id)
	if !h.mayAnswer(key) {
		return false
	}
	ahead.add(h.block())
	return true
}

// PlanScan is PlanGet for Scan.
func (t *Tier) PlanScan(id mapping.PageID, ahead *Batch) bool {
	h := t.directory.hint(id)
	if h.floats() {
		ahead.add(h.block())
	}
	return h.floats()
}

// ReadAll reads what has been planned.
func (t *Tier) ReadAll(ahead *Batch) { t.log.readAll(ahead) }

// Get returns a page that settles whether the leaf has key, or nil. The page is
// built in memory, which has room for a leaf. It is the whole leaf, or else has
// just that record. Ahead may be nil.
func (t *Tier) Get(l Leaf, key []byte, ahead *Batch, memory []byte) (page minipage.Page, whole bool) {
	if !t.directory.hint(l.ID).mayAnswer(key) {
		return nil, false
	}
	r := readers.Get().(*reader)
	defer readers.Put(r)
	s := &r.spill
	t.load(r, l.ID, ahead)
	place, found := s.search(key)
	if s.at != l.At || !s.whole && (!found || s.items[place].ghost) {
		if !t.gets.passes() {
			// No other note is coming, and a spill that has gone cold only wastes reads.
			t.queue.add(note{kind: review, id: l.ID}, nil, nil)
		}
		return nil, false
	}
	t.hits.Add(1)
	if found {
		hash, record := hashOf(key), s.items[place].record()
		t.directory.update(l.ID, func(h hint) hint { return h.withUse(hash) })
		t.clock.advance(t.gets.observe(hash, record.Size(prefixOf(l.Span))))
	}
	if s.whole {
		return buildPage(memory, l.Span, s.items), true
	}
	return buildPage(memory, l.Span, s.items[place:place+1]), false
}

// Scan is Get for all of a leaf. It returns nil unless the leaf floats.
func (t *Tier) Scan(l Leaf, ahead *Batch, memory []byte) minipage.Page {
	if !t.directory.hint(l.ID).floats() {
		return nil
	}
	r := readers.Get().(*reader)
	defer readers.Put(r)
	if t.load(r, l.ID, ahead); r.spill.at != l.At || !r.spill.whole {
		return nil
	}
	t.directory.update(l.ID, hint.withScan)
	t.observeScan(l.ID)
	return buildPage(memory, l.Span, r.spill.items)
}

func prefixOf(span index.Span) int { return minipage.CommonPrefix(span.Low, span.High) }

func buildPage(memory []byte, span index.Span, items []item) minipage.Page {
	page := minipage.New(memory[:minipage.LeafSize], span.Low, span.High, nil)
	for i := range items {
		record := items[i].record()
		page.Append(&record)
	}
	return page
}

// reader is the memory for reading one spill.
type reader struct {
	block  block
	packed packed
	spill  spill
}

func newReader() *reader { return &reader{block: vfs.AlignedBuffer(blockSize)} }

var readers = sync.Pool{New: func() any { return newReader() }}

// load reads a leaf's spill into r, and returns the hint that led to it. If there
// is none or it is lost, the spill is empty and the hint zero.
func (t *Tier) load(r *reader, id mapping.PageID, ahead *Batch) hint {
	for h := t.directory.hint(id); h != 0; ahead = nil {
		if r.packed = t.log.read(h.block(), ahead, r.block).find(id); r.spill.decode(r.packed) {
			return h
		}
		// Unless the spill has just moved, or ahead is out of date, it is lost.
		sought := h.block()
		if h = t.directory.hint(id); h.block() == sought && ahead == nil {
			t.directory.forget(id, sought)
			break
		}
	}
	r.packed = nil
	r.spill.reset(id)
	return 0
}
