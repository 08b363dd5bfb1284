package store

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// SyncTimes measures the syncs of the log.
type SyncTimes struct {
	Count          atomic.Uint64
	Total, Longest atomic.Int64 // a time.Duration
}

// timedFS is a file system whose syncs of files are measured.
type timedFS struct {
	vfs.FS
	times *SyncTimes
}

type timedFile struct {
	vfs.File
	times *SyncTimes
}

func (t timedFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	file, err := t.FS.Open(path, mode)
	if err != nil {
		return nil, err
	}
	return timedFile{file, t.times}, nil
}

func (f timedFile) Sync() error {
	began := sched.StartStopwatch()
	err := f.File.Sync()
	took := int64(began.Elapsed())
	f.times.Count.Add(1)
	f.times.Total.Add(took)
	for longest := f.times.Longest.Load(); longest < took; longest = f.times.Longest.Load() {
		f.times.Longest.CompareAndSwap(longest, took)
	}
	return err
}
