// Package stats holds the counters that the layers of one store share.
package stats

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/cpu"
)

// Counters are a part of bftree.Stats, which documents them. A time is in nanoseconds.
type Counters struct {
	Hits, ScanHits, FilterHits, Misses, ScanMisses cpu.Counter
	_                                              [64]byte

	Promotions, CopiesOnAccess, Evictions atomic.Uint64
	Merges, Splits, Joins                 atomic.Uint64
	MultiSplitCommits, FullMergeCommits   atomic.Uint64
	WriteStalls                           atomic.Uint64
	WriteStallTime                        atomic.Int64

	Leaves, MiniPages, CachedLeaves   atomic.Int64
	LeafSlots, ValueSlots, IndexSlots atomic.Int64
	LeafPayload                       atomic.Int64 // bytes of records in live slots
	_                                 [64]byte

	Commits, Conflicts, Expired            atomic.Uint64
	Checkpoints, CheckpointBytes, LogSyncs atomic.Uint64
	Snapshots, LogSyncTime, LongestLogSync atomic.Int64
}
