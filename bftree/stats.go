package bftree

import (
	"time"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/minipage"
)

// Stats describes a Tree. Counters run from Open. The fields are read one by
// one while the tree works, so they need not add up exactly.
type Stats struct {
	// IO names the path of leaf I/O and, after a fallback, its cause. It starts
	// with "io_uring", "syscall" or "memory".
	IO string

	Height   int     // levels, counting the leaves
	Leaves   uint64  // leaves, on disk or only in the cache so far
	LeafFill float64 // the share of the leaves on disk that is in use, from 0 to 1

	DiskBytes   int64 // the size of the store's files
	LeafBytes   int64 // of those, current leaves
	ValueBytes  int64 // current large values
	IndexBytes  int64 // the index, with the writes that it holds unmerged
	FreeBytes   int64 // free for reuse
	FrozenBytes int64 // replaced, and free after the next checkpoint
	PinnedBytes int64 // kept for open snapshots, transactions and Shared readers
	LogBytes    int64 // log that a recovery would replay

	CacheSize    int64  // the size of the cache
	CacheUsed    int64  // of that, bytes in use
	IndexMemory  int64  // bytes of the index in memory; beyond 8 MiB they come out of the cache
	MiniPages    uint64 // leaves with something in the cache
	CachedLeaves uint64 // of those, leaves that are cached whole
	Snapshots    int    // open snapshots
	FastUsed     int64  // bytes of FastSize that the hot set and its history take

	Commits    uint64 // transactions that committed
	Conflicts  uint64 // commits that failed with ErrConflict, also those that Update tried again
	Expired    uint64 // keys that were removed because they had expired
	BytesSaved uint64 // by which Compress has shrunk the values that were written
	// OldestReader is the age of the oldest open transaction or snapshot, to within
	// 10 ms, or zero if there is none. Backup and Check count as readers.
	OldestReader time.Duration

	LogSyncs       uint64        // syncs of the log, which concurrent writes share
	LogSyncTime    time.Duration // of those, in all
	LongestLogSync time.Duration // the longest of them
	WriteStalls    uint64        // writes that had to wait for room in the cache
	WriteStallTime time.Duration // of those waits, in all

	Hits       uint64 // point reads answered from memory
	Misses     uint64 // point reads that went to a file
	FilterHits uint64 // of the hits, absent keys that a filter ruled out
	ScanHits   uint64 // leaves that iterators found in memory
	ScanMisses uint64 // leaves that iterators read from a file
	FastHits   uint64 // of the misses, those that FastDir answered

	LeafReads       uint64 // leaves read
	LeafWrites      uint64 // leaves written
	ValueReads      uint64 // large values read
	IndexReads      uint64 // pages of the index read
	IndexWrites     uint64 // pages of the index written
	FastReads       uint64 // pages read from FastDir
	FastWrites      uint64 // pages written to FastDir
	CheckpointBytes uint64 // bytes of the index that checkpoints wrote

	Promotions     uint64 // records and leaves cached by reads
	CopiesOnAccess uint64 // mini-pages moved out of the copy-on-access region by a use
	Evictions      uint64 // mini-pages that gave up records to make room
	Merges         uint64 // mini-pages written into their leaves
	Splits         uint64 // leaves added by splitting
	Joins          uint64 // leaves removed by joining
	Checkpoints    uint64 // checkpoints completed

	// Flash is zero unless Options.Flash is set.
	Flash FlashStats
}

// FlashStats describes the flash buffer.
type FlashStats struct {
	CleanUnits     uint64 // units that hold a copy of their leaf
	SemiCleanUnits uint64 // units that hold the copy and changes
	DirtyUnits     uint64 // units that hold changes only

	CleanDrops        uint64 // clean parts dropped, at no write
	EvictionCommits   uint64 // commits that made room; write-minimised under LS-LRU
	MultiSplitCommits uint64 // commits of a unit that outgrew its limit
	FullMergeCommits  uint64 // commits of all units
}

// Stats returns the tree's statistics. It is cheap, and reads no data. After Close
// the counters remain, and the sizes of the files and the cache's use are zero.
func (t *Tree) Stats() Stats {
	s := t.store.Stats()
	c, pages := s.Counters, s.File
	stats := Stats{
		IO:     s.Route,
		Height: s.Height,
		Leaves: uint64(c.Leaves.Load()),

		DiskBytes:   s.DiskBytes,
		FreeBytes:   s.FreeBytes,
		LeafBytes:   c.LeafSlots.Load() * space.SlotSize,
		ValueBytes:  c.ValueSlots.Load() * space.SlotSize,
		IndexBytes:  c.IndexSlots.Load() * space.SlotSize,
		FrozenBytes: s.FrozenBytes,
		PinnedBytes: s.PinnedBytes,
		LogBytes:    s.LogBytes,

		CacheSize:    s.CacheSize,
		CacheUsed:    s.Buffer.Used,
		IndexMemory:  s.IndexMemory,
		FastUsed:     s.Fast.Used,
		MiniPages:    uint64(c.MiniPages.Load()),
		CachedLeaves: uint64(c.CachedLeaves.Load()),
		Snapshots:    int(c.Snapshots.Load()),

		Commits:      c.Commits.Load(),
		Expired:      c.Expired.Load(),
		BytesSaved:   s.BytesSaved,
		Conflicts:    c.Conflicts.Load(),
		OldestReader: s.OldestReader,

		LogSyncs:       c.LogSyncs.Load(),
		LogSyncTime:    time.Duration(c.LogSyncTime.Load()),
		LongestLogSync: time.Duration(c.LongestLogSync.Load()),
		WriteStalls:    c.WriteStalls.Load(),
		WriteStallTime: time.Duration(c.WriteStallTime.Load()),

		Hits:       c.Hits.Load(),
		Misses:     c.Misses.Load(),
		FilterHits: c.FilterHits.Load(),
		ScanHits:   c.ScanHits.Load(),
		ScanMisses: c.ScanMisses.Load(),
		FastHits:   s.Fast.Hits,

		LeafReads:       pages.LeafReads.Load(),
		LeafWrites:      pages.LeafWrites.Load(),
		ValueReads:      pages.ValueReads.Load(),
		IndexReads:      pages.ChainReads.Load(),
		IndexWrites:     pages.ChainWrites.Load(),
		FastReads:       s.Fast.Reads,
		FastWrites:      s.Fast.Writes,
		CheckpointBytes: c.CheckpointBytes.Load(),

		Promotions:     c.Promotions.Load(),
		CopiesOnAccess: c.CopiesOnAccess.Load(),
		Evictions:      c.Evictions.Load(),
		Merges:         c.Merges.Load(),
		Splits:         c.Splits.Load(),
		Joins:          c.Joins.Load(),
		Checkpoints:    c.Checkpoints.Load(),

		Flash: FlashStats{
			CleanUnits: s.Buffer.CleanUnits, SemiCleanUnits: s.Buffer.SemiCleanUnits, DirtyUnits: s.Buffer.DirtyUnits,
			CleanDrops: s.Buffer.CleanDrops, EvictionCommits: s.Buffer.EvictionCommits,
			MultiSplitCommits: c.MultiSplitCommits.Load(), FullMergeCommits: c.FullMergeCommits.Load(),
		},
	}
	if leaves := stats.LeafBytes / space.SlotSize; leaves > 0 {
		stats.LeafFill = min(float64(c.LeafPayload.Load())/float64(leaves*minipage.LeafSize), 1)
	}
	return stats
}
