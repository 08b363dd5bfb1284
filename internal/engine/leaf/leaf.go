// Package leaf holds the leaves that are in memory, by page id. It latches a leaf, gives it a
// mini-page, and reads its slot, from the file or the fast tier. It knows nothing of the index.
//
// # Invariants
//
//   - A leaf's records are those in its slot, as changed by the dirty records of its
//     mini-page. Clean records, filters and the whole mark only spare reads.
//   - A leaf with no slot has all of its records in its mini-page, dirty. So a leaf
//     that is cached whole splits and joins with no I/O.
//   - A method that changes the mini-page needs the exclusive latch.
package leaf

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/cuckoo"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Leaf is a latched leaf.
type Leaf struct {
	ID    mapping.PageID
	Mini  minipage.Page // nil if there is none
	Entry *mapping.Entry
	// Past says that Mini and Disk show the leaf as it was at a cut. They are only to be read.
	Past bool

	mode  Mode
	disk  *mapping.Leaf
	table *Table
}

// Disk returns what is known of the leaf's slot without reading it.
func (l *Leaf) Disk() mapping.Leaf { return *l.disk }

// Block returns the address of the leaf's mini-page, or zero if that is not in the buffer.
func (l *Leaf) Block() buffer.Addr { return l.Entry.Block() }

// Whole reports whether all of the leaf's records are in memory.
func (l *Leaf) Whole() bool { return l.disk.Slot == 0 || l.Mini != nil && l.Mini.Whole() }

// Dirty reports whether the mini-page has records that the slot lacks.
func (l *Leaf) Dirty() bool { return l.Mini != nil && l.Mini.Dirty() > 0 }

// Lost reports whether the leaf's page was damaged and has been given up. A lost leaf takes writes
// and splits with no read, and gives ErrCorrupt for any key of which it has no record.
func (l *Leaf) Lost() bool { return l.disk.Location == disk.Lost }

// CopyChanges returns the leaf's dirty records in new memory, or nil if it has none.
func (l *Leaf) CopyChanges() minipage.Page {
	if !l.Dirty() {
		return nil
	}
	return l.Mini.CopyTo(make([]byte, l.Mini.ChangesSize()), minipage.Changes)
}

// ShowPast makes Mini and Disk show an earlier state. The latch is still that of the live leaf.
func (l *Leaf) ShowPast(mini minipage.Page, onDisk *mapping.Leaf) {
	l.Mini, l.disk, l.Past = mini, onDisk, true
}

// Knowledge is what memory can say about a key.
type Knowledge uint8

// The results of Search.
const (
	Unknown  Knowledge = iota // only the leaf on disk can tell
	Recorded                  // the mini-page has a record, of any kind
	Missing                   // the leaf is cached whole, and lacks the key
	Filtered                  // the leaf's filter rules the key out
)

// Search looks for key in memory. If it is Recorded, i is its index in Mini.
func (l *Leaf) Search(key []byte) (i int, known Knowledge) {
	if l.Mini != nil {
		if i, found := l.Mini.Search(key); found {
			return i, Recorded
		}
	}
	if l.Whole() {
		return 0, Missing
	}
	if l.Mini != nil {
		if filter := cuckoo.Filter(l.Mini.Filter()); len(filter) > 0 && !filter.MayContain(cuckoo.HashOf(key)) {
			return 0, Filtered
		}
	}
	return 0, Unknown
}

// Weight estimates the present records of a leaf, and their bytes.
type Weight struct{ Records, Size int }

// DiskWeight estimates the records that are only in the slot, as if each tombstone
// deleted one of average size.
func (l *Leaf) DiskWeight() Weight {
	if l.Whole() || l.disk.Records == 0 {
		return Weight{}
	}
	records := int(l.disk.Records)
	if l.Mini != nil {
		records = max(records-l.Mini.Tombstones(), 0)
	}
	return Weight{records, int(l.disk.Fill) * mapping.FillUnit * records / int(l.disk.Records)}
}

// Weight estimates all of the leaf's records, without reading it.
func (l *Leaf) Weight() Weight {
	w := l.DiskWeight()
	if l.Mini == nil {
		return w
	}
	records, size := l.Mini.Tally(minipage.Insert)
	w = Weight{w.Records + records, w.Size + size}
	if l.Whole() {
		records, size = l.Mini.Tally(minipage.Cache)
		w = Weight{w.Records + records, w.Size + size}
	}
	return w
}

// Count returns the number of the leaf's present records, and whether that is exact.
// It is, unless a blind write may have replaced a record in the slot.
func (l *Leaf) Count() (records int, exact bool) {
	return l.Weight().Records, l.Whole() || !l.Dirty() && !l.Lost()
}
