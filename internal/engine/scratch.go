package engine

import (
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/cuckoo"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/minipage"
)

// scratch is the working memory of an operation on one leaf.
type scratch struct {
	slot    []byte // for a leaf that is read
	span    index.Span
	saved   []byte // for the dirty records of a saved leaf
	overlay []byte
	key     minipage.KeyBuffer
	hashes  []cuckoo.Hash
	filter  []byte
}

var scratches = sync.Pool{New: func() any { return &scratch{slot: vfs.AlignedBuffer(space.SlotSize)} }}

func getScratch() *scratch { return scratches.Get().(*scratch) }

func (s *scratch) put() { scratches.Put(s) }

// sized returns memory with that length, and whatever contents.
func sized(memory []byte, size int) []byte { return slices.Grow(memory[:0], size)[:size] }

// overlay returns all records of a leaf, given its page on disk, in *memory.
func overlay(memory *[]byte, onDisk, mini minipage.Page) minipage.Page {
	size := onDisk.Used()
	if mini != nil {
		size += mini.Used()
	}
	*memory = sized(*memory, size)
	return minipage.Overlay(*memory, onDisk, mini)
}
