// Package buffer is the seam between the engine and its two buffer managers,
// circbuf and flashbuf.
//
// A manager owns one stretch of memory, hands out blocks of it, and decides
// which blocks must go. It knows neither files nor what a block holds. The
// engine keeps at most one block for a leaf, two while it copies, and touches a
// block only under that leaf's latch.
//
// A manager holds no lock while it calls an Evictor.
package buffer

// Addr is the offset of a block's first usable byte in Manager.Memory. It is a
// multiple of 8, and zero means no block.
type Addr uint64

// Size is a number of bytes in a block.
type Size int

// Owner is the page id of the leaf that a block belongs to.
type Owner uint32

// MaxBlock bounds the blocks of any manager.
const MaxBlock Size = 40 << 10

// Priority says whether an allocation may use the manager's reserve.
type Priority uint8

const (
	// Normal allocations leave the reserve alone.
	Normal Priority = iota
	// Reclaiming allocations hold what survives of a victim.
	Reclaiming
)

// Manager is a buffer manager. All of its methods are safe for concurrent use,
// and only Reclaim may wait for anything but a short lock.
type Manager interface {
	Memory() []byte
	Traits() Traits

	// Alloc returns a block of at least size bytes and its usable size, a
	// multiple of 8, or a zero Addr when there is no room.
	Alloc(owner Owner, size Size, priority Priority) (Addr, Size)
	// Free takes a block back.
	Free(block Addr)
	// Replace frees old, whose contents have moved to next. A manager that keeps
	// blocks in order of use gives next the rank of old.
	Replace(old, next Addr)

	// Touch records a use of the block, under a shared or exclusive latch. It
	// reports whether the block should now be copied to a new one.
	Touch(block Addr) bool
	// Describe says what the block holds, after each change. The engine calls it
	// only if Traits.WholeLeaves is set.
	Describe(block Addr, unit Unit)

	// Crowded reports whether caching one thing now pushes out another.
	Crowded() bool
	// Low reports whether free room is short, so that Reclaim should run ahead
	// of demand. It is false in an empty buffer.
	Low() bool
	// Reclaim does one round of work towards room for a Normal block of want
	// bytes, or waits for another goroutine's round. A want of zero asks for a
	// round only if Low. The caller holds no latch. The error is that of evict,
	// whose victims then stay where they are.
	Reclaim(want Size, evict Evictor) error

	Usage() Usage
	// Close releases the memory. No other call may overlap or follow it.
	Close() error
}

// Lender is a Manager that can do without some of its memory.
type Lender interface {
	// Lend has the manager use that many bytes less than its size from now on, as far as it
	// can. Reclaim must run before the memory is free.
	Lend(bytes int64)
}

// Traits tells the engine how to fill a manager's blocks.
type Traits struct {
	// WholeLeaves caches leaves instead of records: a read miss brings in the
	// whole leaf, and a block that outgrows Limit is written at once.
	WholeLeaves bool
	// ReadBeforeWrite brings in the whole leaf for a write, too.
	ReadBeforeWrite bool
	// Limit is the size, at least 4096, up to which a block takes new records
	// before its leaf is merged or split.
	Limit Size
	// Largest is the size of the largest block that Alloc can grant, from Limit
	// to MaxBlock and at least 8192.
	Largest Size
}

// State says which parts of a leaf a block holds.
type State uint8

// The states of the LS-LRU paper.
const (
	Clean     State = iota // a copy of the leaf
	SemiClean              // the copy and changes
	Dirty                  // changes only
)

// Unit describes a block's contents.
type Unit struct {
	State State
	// Writes estimates the pages that a commit would write, splits included.
	Writes int
	// Slot is the leaf's place in its file, or zero if it has none yet.
	Slot uint32
}

// Action is what a manager wants done with a victim.
type Action uint8

const (
	// Move copies the block, so that the room around it can be used again.
	Move Action = iota
	// Age moves the block without its cold records.
	Age
	// DropClean keeps only the block's changes, at no I/O. A Clean block is freed.
	DropClean
	// Evict writes the block's changes, if any, and frees it.
	Evict
)

// Victim is a block that must give up its place.
type Victim struct {
	Owner  Owner
	Block  Addr
	Action Action
}

// Evictor latches the owner of each victim and carries out the action, batching
// the I/O. It skips a victim that is no longer its owner's block. When it returns
// nil, each victim has been passed to Free or Replace, by it or by someone else,
// with one exception: DropClean leaves alone a block that holds only changes.
type Evictor func(victims []Victim) error

// Usage is a manager's part of the statistics.
type Usage struct {
	Used int64 // bytes in blocks

	// Counted by flashbuf only.
	CleanUnits, SemiCleanUnits, DirtyUnits uint64
	CleanDrops                             uint64 // clean parts dropped at no write
	EvictionCommits                        uint64 // rounds that wrote changes to make room
}
