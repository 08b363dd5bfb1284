package leaf

import (
	"iter"
	"sync"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cuckoo"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Scratch is the working memory of an operation on one leaf.
type Scratch struct {
	Span   record.Span
	Past   PastMemory
	Page   []byte // for a page that is put together
	Key    minipage.StoredKeyBuffer
	Filter FilterBuilder

	slot []byte // for a leaf that is read
	from []byte // of a Walk
}

// PastMemory is memory for a leaf as it was at a cut.
type PastMemory struct {
	Disk        mapping.Leaf
	Saved, Page []byte
}

var scratches = sync.Pool{New: func() any { return &Scratch{slot: vfs.AlignedBuffer(space.SlotSize)} }}

// NewScratch returns working memory, until Release.
func NewScratch() *Scratch { return scratches.Get().(*Scratch) }

// Release lets s be reused.
func (s *Scratch) Release() { scratches.Put(s) }

// Walk steps through the leaves of span, and yields the first key of span in each. The loop's body
// must write the fences of that key's leaf to s.Span. The next key is the high fence, so a split or
// a join makes the walk neither skip nor repeat a key.
func (s *Scratch) Walk(span record.Span) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		s.from = append(s.from[:0], span.Low...)
		for yield(s.from) && !s.Span.Reaches(span.High) {
			s.from = append(s.from[:0], s.Span.High...)
		}
	}
}

// Trade reports whether page was read into s. If so, it swaps that memory with *slot, which may be
// nil, so that the caller can keep the page without a copy.
func (s *Scratch) Trade(page minipage.Page, slot *[]byte) bool {
	if &page[:cap(page)][cap(page)-1] != &s.slot[cap(s.slot)-1] {
		return false
	}
	s.slot, *slot = *slot, s.slot
	if s.slot == nil {
		s.slot = vfs.AlignedBuffer(space.SlotSize)
	}
	return true
}

// FilterBuilder makes cuckoo filters, in memory that it reuses.
type FilterBuilder struct {
	hashes []cuckoo.Hash
	filter []byte
}

// Add adds a key to the next filter.
func (b *FilterBuilder) Add(key []byte) { b.hashes = append(b.hashes, cuckoo.HashOf(key)) }

// Build returns a filter of the keys added since the last Build. It may be empty.
func (b *FilterBuilder) Build() []byte {
	b.filter, b.hashes = cuckoo.Build(b.filter, b.hashes), b.hashes[:0]
	return b.filter
}
