package record

import (
	"slices"

	"github.com/gobftree/go-bftree/minipage"
)

// Resize returns memory with that length, and whatever contents.
func Resize(memory []byte, size int) []byte { return slices.Grow(memory[:0], size)[:size] }

// Combine returns, in *memory, all records of a leaf: those of its page on disk, as
// changed by mini, which may be nil.
func Combine(memory *[]byte, onDisk, mini minipage.Page) minipage.Page {
	size := onDisk.Used()
	if mini != nil {
		size += mini.Used()
	}
	*memory = Resize(*memory, size)
	return minipage.Overlay(*memory, onDisk, mini)
}

// Cursor steps through the records of a page.
type Cursor struct {
	Record minipage.Record
	Valid  bool

	page minipage.Page
	key  *minipage.StoredKeyBuffer
	next int
}

// NewCursor returns a cursor at the first record of page, which may be nil.
func NewCursor(page minipage.Page, key *minipage.StoredKeyBuffer) Cursor {
	c := Cursor{page: page, key: key}
	if page != nil {
		copy(key[:], page.Prefix())
		c.Next()
	}
	return c
}

// Next moves to the next record.
func (c *Cursor) Next() {
	c.Valid = c.next < c.page.Len()
	if c.Valid {
		c.Record = c.page.DecodeRecord(c.next, c.key)
		c.next++
	}
}
