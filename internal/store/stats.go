package store

import (
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Stats is what bftree.Stats is made of, and documents.
type Stats struct {
	Counters *stats.Counters
	File     *disk.Counters
	engine.Usage

	Route      string
	CacheSize  int64
	BytesSaved uint64

	DiskBytes, FreeBytes, FrozenBytes, PinnedBytes, LogBytes int64
}

// Stats describes the store as it is now.
func (s *Store) Stats() Stats {
	now := Stats{
		Counters: &s.counters, File: s.pages.Counters, Usage: s.engine.Usage(),
		Route: s.file.Route(), CacheSize: s.config.CacheSize, BytesSaved: s.codec.Saved.Load(),
		FrozenBytes: s.slots.PendingFree(), PinnedBytes: s.slots.Pinned(), LogBytes: s.logSize(),
	}
	now.DiskBytes, now.FreeBytes = s.diskSize()
	return now
}

// diskSize returns the size of all files, and the bytes of the free slots. A file whose size
// cannot be had counts as empty, as all do once the store is closing.
func (s *Store) diskSize() (total, free int64) {
	if s.guard.Enter() != nil {
		return 0, 0
	}
	defer s.guard.Leave()
	if s.format1 != nil {
		return s.format1.Size(), 0
	}
	size, _ := s.file.Size()
	scratchSize, _ := s.scratch.Size()
	used := disk.HeaderSlots*space.SlotSize + s.slots.Live() + s.slots.PendingFree() + s.slots.Pinned()
	return size + scratchSize + s.logDiskSize(), max(size-used, 0)
}

// timedFS is the file system of the log, whose syncs it measures.
type timedFS struct {
	vfs.FS
	counters *stats.Counters
}

type timedFile struct {
	vfs.File
	counters *stats.Counters
}

func (t timedFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	file, err := t.FS.Open(path, mode)
	if err != nil {
		return nil, err
	}
	return timedFile{file, t.counters}, nil
}

func (f timedFile) Sync() error {
	began := sched.StartStopwatch()
	err := f.File.Sync()
	took := int64(began.Elapsed())
	f.counters.LogSyncs.Add(1)
	f.counters.LogSyncTime.Add(took)
	for longest := f.counters.LongestLogSync.Load(); longest < took; longest = f.counters.LongestLogSync.Load() {
		f.counters.LongestLogSync.CompareAndSwap(longest, took)
	}
	return err
}
