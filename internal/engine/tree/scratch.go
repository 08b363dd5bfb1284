package tree

import (
	"sync"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cuckoo"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/minipage"
)

// Scratch is the working memory of an operation on one leaf.
type Scratch struct {
	Span   record.Span
	Past   cut.Past
	Page   []byte // for a page that is put together
	Key    minipage.StoredKeyBuffer
	Filter FilterBuilder

	slot []byte // for a leaf that is read
}

var scratches = sync.Pool{New: func() any { return &Scratch{slot: vfs.AlignedBuffer(space.SlotSize)} }}

// NewScratch returns working memory, until Release.
func NewScratch() *Scratch { return scratches.Get().(*Scratch) }

// Release lets s be reused.
func (s *Scratch) Release() {
	s.Past.Mini = nil // A pointer into the buffer must not outlive its mapping.
	scratches.Put(s)
}

// Trade reports whether page was read into s. If so, it swaps that memory with *slot, which may be
// nil, so that the caller can keep the page without a copy.
func (s *Scratch) Trade(page minipage.Page, slot *[]byte) bool {
	if &page[:cap(page)][cap(page)-1] != &s.slot[cap(s.slot)-1] {
		return false
	}
	if s.slot, *slot = *slot, s.slot; s.slot == nil {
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
