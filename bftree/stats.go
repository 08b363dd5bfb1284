package bftree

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
	FreeBytes   int64 // free for reuse
	FrozenBytes int64 // replaced, and free after the next checkpoint
	PinnedBytes int64 // kept for open snapshots
	LogBytes    int64 // log that a recovery would replay

	CacheSize    int64  // the size of the cache
	CacheUsed    int64  // of that, bytes in use
	MiniPages    uint64 // leaves with something in the cache
	CachedLeaves uint64 // of those, leaves that are cached whole
	Snapshots    int    // open snapshots

	Hits       uint64 // point reads answered from memory
	Misses     uint64 // point reads that went to a file
	FilterHits uint64 // of the hits, absent keys that a filter ruled out

	LeafReads       uint64 // pages read from the leaf file
	LeafWrites      uint64 // pages written to the leaf file
	FastReads       uint64 // pages read from FastDir
	FastWrites      uint64 // pages written to FastDir
	CheckpointBytes uint64 // bytes that checkpoints wrote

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
