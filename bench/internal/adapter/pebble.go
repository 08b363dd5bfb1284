package adapter

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bftree"
)

// pebbleTableSize keeps a table's filter, which is cached whole, far smaller than
// a shard of a small block cache.
const pebbleTableSize = 4 << 20

type pebbleStore struct {
	db      *pebble.DB
	dir     string
	fs      *tableFS
	options *pebble.Options
	write   *pebble.WriteOptions
}

func openPebble(dir string, c Config) (Store, error) {
	s := &pebbleStore{dir: dir, fs: &tableFS{FS: vfs.Default, direct: c.Direct}, write: pebble.NoSync}
	if c.Durability == bftree.SyncLog {
		s.write = pebble.Sync
	}
	s.options = pebbleOptions(c, s.fs)
	var err error
	if s.db, err = pebble.Open(dir, s.options); err != nil {
		return nil, err
	}
	return s, nil
}

func pebbleOptions(c Config, fs vfs.FS) *pebble.Options {
	o := &pebble.Options{
		FS:                 fs,
		Logger:             quietLogger{pebble.DefaultLogger},
		FormatMajorVersion: pebble.FormatNewest, // columnar blocks
		DisableWAL:         c.Durability == bftree.NoLog,
		// Pebble charges its memtables to the block cache, so this is the whole
		// budget. They start small, so a workload of reads has nearly all of it.
		CacheSize:    c.Cache,
		MemTableSize: uint64(c.memTable()),
		// As in CockroachDB, writes do not stall on level 0, and compactions may
		// use more cores when they fall behind. Settle collects the debt.
		L0StopWritesThreshold:      1000,
		CompactionConcurrencyRange: func() (int, int) { return 1, max(runtime.NumCPU()-1, 2) },
		MaxOpenFiles:               10_000,
	}
	for level := range o.Levels {
		o.TargetFileSizes[level] = pebbleTableSize
		// A miss reads a whole block, so small blocks suit small records.
		o.Levels[level].BlockSize = PageSize
		o.Levels[level].IndexBlockSize = 256 << 10 // one index block for a table, as in CockroachDB
		o.Levels[level].FilterPolicy = bloom.FilterPolicy(10)
	}
	if !c.Compress {
		// Reads are faster without it, and blocks share key prefixes anyway.
		o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	}
	o.EnsureDefaults()
	return o
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func (s *pebbleStore) Get(dst, key []byte) ([]byte, error) {
	value, closer, err := s.db.Get(key)
	if err != nil {
		if errors.Is(err, pebble.ErrNotFound) {
			return nil, nil
		}
		return nil, err
	}
	return append(dst, value...), closer.Close()
}

// Probe consults the last level's filters, which Get passes over because it
// expects to find the key.
func (s *pebbleStore) Probe(dst, key []byte) (result []byte, err error) {
	it, err := s.db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	if it.SeekPrefixGE(key) {
		result = append(dst, it.Value()...)
	}
	return result, it.Close()
}

func (s *pebbleStore) Put(key, value []byte) error { return s.db.Set(key, value, s.write) }

func (s *pebbleStore) Scan(start []byte, scan *gen.Scan) error {
	it, err := s.db.NewIter(nil)
	if err != nil {
		return err
	}
	for ok := it.SeekGE(start); ok && scan.Visit(it.Key(), it.Value()); {
		ok = it.Next()
	}
	return it.Close()
}

func (s *pebbleStore) Load(records Records) error {
	batch := s.db.NewBatch()
	for key, value := range records {
		if err := batch.Set(key, value, nil); err != nil {
			return err
		}
		if batch.Count() == 1000 {
			if err := batch.Commit(s.write); err != nil {
				return err
			}
			batch.Reset()
		}
	}
	return errors.Join(batch.Commit(s.write), batch.Close())
}

func (s *pebbleStore) Read(t *Transaction) error {
	snapshot := s.db.NewSnapshot()
	for i, key := range t.Keys {
		value, closer, err := snapshot.Get(key)
		if err == nil {
			err = errors.Join(t.Visit(i, value), closer.Close())
		}
		if err != nil {
			return errors.Join(err, snapshot.Close())
		}
	}
	return snapshot.Close()
}

func (s *pebbleStore) ReadWrite(*Transaction) error { return errNoReadWrite }

func (s *pebbleStore) Write(t *Transaction) error {
	batch := s.db.NewBatch()
	err := t.putEach(func(key, value []byte) error { return batch.Set(key, value, nil) })
	if err == nil {
		err = batch.Commit(s.write)
	}
	return errors.Join(err, batch.Close())
}

// BulkLoad builds tables and ingests them. They all land in the last level,
// which is the best shape for reads.
func (s *pebbleStore) BulkLoad(records Records) error {
	var paths []string
	var table *sstable.Writer
	size := 0
	for key, value := range records {
		if table == nil {
			paths = append(paths, filepath.Join(s.dir, fmt.Sprintf("ingest-%d", len(paths))))
			file, err := s.fs.Create(paths[len(paths)-1], vfs.WriteCategoryUnspecified)
			if err != nil {
				return err
			}
			options := s.options.MakeWriterOptions(len(s.options.Levels)-1, s.db.TableFormat())
			table = sstable.NewWriter(objstorageprovider.NewFileWritable(file), options)
		}
		if err := table.Set(key, value); err != nil {
			return errors.Join(err, table.Close())
		}
		if size += len(key) + len(value); size >= pebbleTableSize {
			if err := table.Close(); err != nil {
				return err
			}
			table, size = nil, 0
		}
	}
	if table != nil {
		if err := table.Close(); err != nil {
			return err
		}
	}
	return s.db.Ingest(context.Background(), paths)
}

func (s *pebbleStore) Counters() Counters {
	m, reads := s.db.Metrics(), s.fs.blockReads.Load()
	return Counters{
		Misses:    reads,
		ScanHits:  uint64(m.BlockCache.Hits),
		PageReads: reads,
		Traffic:   s.fs.bytesRead.Load() + m.Total().TableBytesFlushed + m.Total().TableBytesCompacted,
	}
}

// Settle waits until no flush or compaction runs; Pebble starts the next that is
// due as one ends. It does not force the memtable out, which would make small
// tables that Pebble never writes by itself: like the dirty part of bftree's
// cache, the memtable is on average as full after a round as before it.
func (s *pebbleStore) Settle() error {
	for idle := 0; idle < 2; time.Sleep(time.Millisecond) {
		idle++
		if m := s.db.Metrics(); m.Flush.NumInProgress+m.Compact.NumInProgress > 0 {
			idle = 0
		}
	}
	return nil
}

func (s *pebbleStore) SuspendDirect() (resume func() error, err error) {
	s.fs.suspended.Store(true)
	return func() error {
		s.fs.suspended.Store(false)
		return nil
	}, nil
}

func (s *pebbleStore) Checkpoint() error { return s.db.Flush() }

func (s *pebbleStore) Compact() error {
	return s.db.Compact(context.Background(), []byte{0}, bytes.Repeat([]byte{0xff}, 17), true)
}

// Close flushes first, since without a log the memtable would be lost.
func (s *pebbleStore) Close() error { return errors.Join(s.db.Flush(), s.Settle(), s.db.Close()) }
