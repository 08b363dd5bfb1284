package fasttier

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/engine/idmap"
	"github.com/gobftree/go-bftree/mapping"
)

// A hint is the in-memory summary of a leaf's entry. Zero means that there is no entry.
//
//	bits  0-27  14 cells of 2 bits; each key hashes to one
//	bits 28-31  the scan cell
//	bits 32-63  the block
//
// A cell is zero if the entry has no record that hashes to the cell, and otherwise one
// more than the uses since the entry was written. So the cells both filter reads, and
// let a hit count toward a score without a write. The scan cell is zero unless the entry
// is a whole leaf, and counts scans in the same way.
type hint uint64

const (
	keyCells    = 14
	keyCellMask = 3
	scanShift   = 28
	scanMask    = 15
	blockShift  = 32
)

func hintFor(e *entry, b blockID) hint {
	h := hint(b) << blockShift
	if e.whole {
		h |= 1 << scanShift
	}
	for i := range e.items {
		if it := &e.items[i]; !it.ghost {
			h |= 1 << h.cellOf(hashOf(it.key))
		}
	}
	return h
}

func (h hint) block() blockID { return blockID(h >> blockShift) }

// cellOf returns the bit offset of a key's cell. The offset depends on the block, so
// that a cold record does not share a cell with the same hot record forever.
func (h hint) cellOf(hash keyHash) uint64 {
	mixed := (uint64(hash) ^ uint64(h.block())) * golden
	return mixed >> 32 * keyCells >> 32 * 2
}

// golden is 2^64 divided by the golden ratio, a multiplier that mixes well.
const golden = 0x9e3779b97f4a7c15

func (h hint) cell(hash keyHash) hint { return h >> h.cellOf(hash) & keyCellMask }

func (h hint) scanCell() hint { return h >> scanShift & scanMask }

func (h hint) hasWholeLeaf() bool { return h.scanCell() != 0 }

func (h hint) mayAnswer(key []byte) bool {
	return h != 0 && (h.hasWholeLeaf() || h.cell(hashOf(key)) != 0)
}

func (h hint) withUse(hash keyHash) hint {
	if cell := h.cell(hash); cell == 0 || cell == keyCellMask {
		return h
	}
	return h + 1<<h.cellOf(hash)
}

func (h hint) withScan() hint {
	if cell := h.scanCell(); cell == 0 || cell == scanMask {
		return h
	}
	return h + 1<<scanShift
}

// uses returns the uses counted in a key's cell. A saturated cell has probably missed
// some, so it counts for one more.
func (h hint) uses(hash keyHash) score { return [...]score{0, 0, 1, 3}[h.cell(hash)] }

func (h hint) scans() score { return score(max(h.scanCell(), 1) - 1) }

// directory has a hint for each page id. It takes no memory before the first entry. Hints are
// atomic, and need no latch.
type directory struct{ hints idmap.Map[atomic.Uint64] }

func (d *directory) set(id mapping.PageID, h hint) { d.hints.At(id).Store(uint64(h)) }

func (d *directory) hint(id mapping.PageID) hint {
	if word := d.hints.Peek(id); word != nil {
		return hint(word.Load())
	}
	return 0
}

// update applies change to the hint for id. It does not retry, so the change is lost if
// another goroutine changes the hint at the same time.
func (d *directory) update(id mapping.PageID, change func(hint) hint) {
	if word := d.hints.Peek(id); word != nil {
		old := word.Load()
		if changed := uint64(change(hint(old))); changed != old {
			word.CompareAndSwap(old, changed)
		}
	}
}

// forget clears the hint for id if that hint points to block b.
func (d *directory) forget(id mapping.PageID, b blockID) {
	d.update(id, func(h hint) hint {
		if h.block() == b {
			return 0
		}
		return h
	})
}
