// Package lock holds the engine's locks, and their order.
//
// Each lock has a rank. A goroutine may wait for a lock only if that ranks inside every lock that
// the goroutine holds, so no cycle of waits can form. It may try any lock without waiting.
//
// In an ordinary build the types here are those of package sync, and cost nothing more. A checked
// build (see package sched) panics at the first wait that breaks the order.
//
// Two waits have no rank. An Update holds its reservation while it runs a user's code, and a
// life.Gate is held by each call in progress. A goroutine that waits for either holds no intent and
// no latch.
package lock

// The ranks, outermost first. Ranks at the same depth are never held together.
type (
	// Closing is held for all of a store's Close.
	Closing struct{ outermost }
	// Compaction is the turn of one Compact.
	Compaction struct{ inside[Closing] }
	// Training is held to add a dictionary, or to keep one from being added.
	Training struct{ inside[Compaction] }
	// Checkpoint is held to write a checkpoint, or to read the header.
	Checkpoint struct{ inside[Training] }
	// Intent is a commit's lock on its keys. A commit waits only for intents that came earlier.
	Intent struct{ inside[Checkpoint] }
	// RoomTurn is held by a writer that has waited too long for room in the buffer.
	RoomTurn struct{ inside[Intent] }
	// Reader is held shared by each read of a cut, and exclusively to release the cut.
	Reader struct{ inside[RoomTurn] }
	// Pager is held to evict index nodes.
	Pager struct{ inside[Reader] }
	// Spill is held to move what cuts keep to the scratch file.
	Spill struct{ inside[Pager] }
	// TierWorker is held to write to the fast tier.
	TierWorker struct{ inside[Pager] }

	// Latch is the latch of a leaf. Its holder waits only for the leaf's right neighbour, or for a
	// page id that it has just allocated. It never waits for room in the buffer.
	Latch struct{ inside[Spill] }
	// CommitQueue guards the lists of intents, overlays and reservations.
	CommitQueue struct{ inside[Latch] }
	// Structure is held to publish a root of the index, or to take a cut.
	Structure struct{ inside[CommitQueue] }

	// SlotPin guards an iterator's pin on the slots of large values.
	SlotPin struct{ inside[Structure] }
	// Cuts guards the list of open cuts, and their images.
	Cuts struct{ inside[Structure] }
	// SavedLeaves guards the leaves that are kept for a checkpoint.
	SavedLeaves struct{ inside[Cuts] }
	// Spool guards the memory and the scratch file in which images lie.
	Spool struct{ inside[SavedLeaves] }
	// Undo guards a stripe of the undo records.
	Undo struct{ inside[Spool] }
	// Trimming is held to shorten a file, and shared to reserve slots in it.
	Trimming struct{ inside[Spool] }
	// Slots guards the map of a file's free slots.
	Slots struct{ inside[Trimming] }

	// ValueCache guards a stripe of the cached large values.
	ValueCache struct{ inside[Structure] }
	// Buffer guards the free memory of the circular buffer or the flash buffer.
	Buffer struct{ inside[ValueCache] }
	// TierTail guards the segment of the fast tier that is in memory.
	TierTail struct{ inside[Structure] }

	// LogCipher keeps encrypted records in the order of their numbers.
	LogCipher struct{ inside[Structure] }
	// LogFiles is held to rotate, remove or close the log's files.
	LogFiles struct{ inside[LogCipher] }
	// LogSync is the turn to sync the log.
	LogSync struct{ inside[LogFiles] }
	// LogWrite is the turn to write to the log's file.
	LogWrite struct{ inside[LogSync] }
	// LogLane guards a lane of the log's buffer. Lanes are taken in ascending order.
	LogLane struct{ inside[LogWrite] }

	// Overlay guards the names of a read-only store's files.
	Overlay struct{ inside[Slots] }
	// Directory guards the names of a file system in memory.
	Directory struct{ inside[Overlay] }
	// File guards the bytes of a file in memory.
	File struct{ inside[Directory] }
	// Lot guards a queue of goroutines that wait for latches.
	Lot struct{ inside[File] }
	// Innermost is the rank of each lock whose holder takes no other.
	Innermost struct{ inside[Lot] }
)

// A Rank is a place in the order of locks. It is a type, so that a lock need not store it. The
// size of the type is the depth of the rank.
type Rank interface{ isRank() }

type outermost struct{ _ byte }

type inside[Outer Rank] struct {
	_ Outer
	_ byte
}

func (outermost) isRank()     {}
func (inside[Outer]) isRank() {}
