package engine

import (
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/cpu"
)

// Counters are the engine's part of bftree.Stats, which documents them.
type Counters struct {
	Hits, ScanHits, FilterHits cpu.Counter
	_                          [64]byte

	Misses, ScanMisses, Promotions, CopiesOnAccess, Evictions atomic.Uint64
	Merges, Splits, Joins                                     atomic.Uint64
	MultiSplitCommits, FullMergeCommits                       atomic.Uint64

	MiniPages, CachedLeaves, Snapshots atomic.Int64
	LeafPayload                        atomic.Int64 // bytes of records in live slots
}

// Shape returns the number of levels and of leaves.
func (e *Engine) Shape() (height, leaves int) { return e.root.Load().Height() + 1, e.table.Len() }
