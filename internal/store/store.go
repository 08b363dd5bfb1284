// Package store makes an engine durable. It owns the files: it opens and recovers a store,
// writes its checkpoints, compacts it, copies it, and migrates it from format 1.
//
// A store is one file. While it is open, its logs and a scratch file lie beside it. The header
// names one checkpoint and the first log after it. Whatever that checkpoint refers to stays
// pinned until the header names the next one.
//
// Only a failed write or sync stops the store. After any other failure a checkpoint is tried
// again in the background: see background.go.
package store

import (
	"log/slog"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/store/format1"
	"github.com/gobftree/go-bftree/internal/txn"
	"github.com/gobftree/go-bftree/internal/values"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/wal"
)

// Config is bftree.Options, checked and with its defaults filled in.
type Config struct {
	engine.Options
	Logged, Synced   bool // whether writes are logged, and whether they wait for the log's sync
	Pages            vfs.PageOptions
	FastDir          string
	FastSize         int64
	Shared, InMemory bool
	Compress         bool
	Key              *seal.Key // nil unless the store is encrypted
	Logger           *slog.Logger
	// Zero lets the limit follow the size of the store.
	CheckpointLogSize, CheckpointFrozenSize int64

	logBound int64 // replaces leastLogBound, unless zero
}

// Store is an open store.
type Store struct {
	config Config

	// The layers, from the top down.
	values       *values.Manager
	transactions *txn.Manager
	engine       *engine.Engine

	// What the layers share.
	guard    *life.Guard
	counters stats.Counters
	commits  commit.Queue
	journal  commit.Journal
	codec    *compress.Codec
	pages    *disk.File // the slots of file
	slots    *space.Map // of pages

	fs        vfs.FS
	path      string // of the file
	file      vfs.PageFile
	format1   *format1.Store // nil unless the store is of that format, and so read-only
	scratch   vfs.PageFile
	log       *wal.Log       // nil unless writes are logged
	logCipher *seal.Log      // nil unless the store is encrypted
	closers   []func() error // in the order of opening

	checkpoint struct {
		lock.Mutex[lock.Checkpoint]
		headerFile disk.HeaderFile
		header     disk.Header
		slotMap    *disk.SlotMap // nil for format 1
		slotMapEnd mapping.Slot  // the next checkpoint moves the pages of slotMap that lie after this
		pinned     map[vfs.PinID]pinnedCheckpoint
		// Why the last checkpoint, and the last clean-up, must be tried again.
		failure, cleanupFailure error
		// The bytes that the last checkpoint wrote: indexSize for the index alone, and size with the
		// merged leaves.
		indexSize, size int64

		// These may be read without the mutex.
		needsRepair atomic.Bool  // the header or the slot map has been found damaged
		rotatedSize atomic.Int64 // of the records in the logs that were rotated since
		pendingLoad atomic.Bool  // the tree holds a bulk load that no checkpoint has yet
	}
	compactTurn sched.Signal // is pending while no Compact runs
	wake        sched.Signal // tells the background of a failure, or of a limit reached
	logLimit    *life.Limit
	stop        sched.Signal
	background  sched.Group
	closing     struct {
		lock.Mutex[lock.Closing]
		done bool
	}
}

// durable reports whether the store writes checkpoints.
func (s *Store) durable() bool { return !s.config.ReadOnly && !s.config.InMemory }

// logHasAll reports whether the log holds every write since the last checkpoint.
func (s *Store) logHasAll() bool { return s.log != nil && !s.checkpoint.pendingLoad.Load() }

// Sync makes every write so far durable.
func (s *Store) Sync() error {
	if !s.logHasAll() {
		return s.Checkpoint()
	}
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	if err := s.log.Sync(); err != nil {
		return s.guard.Fail(err)
	}
	return s.guard.Err()
}

// Layers returns the layers to which a user's reads and writes go.
func (s *Store) Layers() (*values.Manager, *txn.Manager) { return s.values, s.transactions }

// Parts is the inside of a Store.
type Parts struct {
	Engine  *engine.Engine
	File    *disk.File
	Commits *commit.Queue
	Codec   *compress.Codec
}

// PartsOf is for tests of the layers below a store.
func PartsOf(s *Store) Parts { return Parts{s.engine, s.pages, &s.commits, s.codec} }

// logSize returns the bytes that a recovery would replay.
func (s *Store) logSize() int64 {
	if s.log == nil {
		return 0
	}
	return s.checkpoint.rotatedSize.Load() + s.log.Size()
}

func (s *Store) logDiskSize() int64 {
	if s.log == nil {
		return 0
	}
	return s.log.DiskSize()
}
