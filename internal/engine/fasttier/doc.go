// Package fasttier is a second cache, in one file on a fast device. For each leaf
// it keeps at most one entry. An entry holds copies of the leaf's hot records, or of
// all its records if scans have promoted the whole leaf, and the scores of keys that
// may yet become hot. Entries are packed into blocks, which form a circular log.
//
// Reads go straight to the file. Every change is first queued as an event, and one
// caller of ApplyEvents at a time turns the events into new entries. The package starts no
// goroutine, and no failure of the file reaches a caller.
//
// # Invariants
//
//   - Every value in an entry was in the leaf at the entry's location, and only a
//     reader of that location gets the value. A leaf is never overwritten, so an
//     entry may be lost, late or out of date, but cannot be wrong.
//   - Only scores pass from an entry to that of another location, never values.
//   - The directory is a hint. What a block holds is known from the block alone,
//     under a checksum that no other Tier shares.
//
// # Locks
//
// The worker's lock is taken with no latch held, and its holder takes none. The locks of
// the queue, the shadow caches and the log's tail are not held during I/O.
package fasttier
