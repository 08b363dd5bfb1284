// Package engine is a tree with its cache. It reads and writes single keys, walks ranges, evicts,
// and does the work on a whole tree that a store asks for. Each write is atomic by itself. Package txn
// makes transactions of them.
//
// The packages below it in this folder are its parts, and nothing else imports them. A part never
// calls upward. If it needs room, a merge or an eviction, it says so in a result or a flag. The engine
// then does that work once it holds no latch: see makeRoom and tidy.
//
// CONTRIBUTING.md lists the files that a Get, a Put, a commit and a checkpoint go through.
package engine

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/fasttier"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/reshape"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
)

// Options is what a user's options say about the cache.
type Options struct {
	CacheSize int64
	Flash     *flashbuf.Config
	ReadOnly  bool
	Off       ablate.Switches

	PromotionRate, ScanPromotionRate, CopyOnAccessShare float64
}

// Fanout returns the most children that an index node is given.
func (o *Options) Fanout() int { return cmp.Or(o.Off.Fanout, disk.MaxFanout) }

// Config is what an Engine works on.
type Config struct {
	Options
	// Throttled lowers the promotion rates while promoting gains nothing: see cache.Policy.
	Throttled bool

	Guard    *life.Guard
	Counters *stats.Counters
	Commits  *commit.Queue
	Journal  *commit.Journal
	Codec    *compress.Codec
	// File has the checkpoint of the epoch Checkpoint, whose index starts at Root.
	File       *disk.File
	Checkpoint mapping.Epoch
	Root       disk.NodeRef
	// Scratch takes what open cuts keep beyond their budget of memory.
	Scratch *disk.File
}

// Engine is a tree with its cache. It is safe for concurrent use.
type Engine struct {
	// HasTables is set before the first write to one of the store's own tables, and HasBuckets before
	// the first write to a bucket: see package keyspace.
	HasTables, HasBuckets atomic.Bool

	guard    *life.Guard
	counters *stats.Counters
	commits  *commit.Queue
	journal  *commit.Journal
	codec    *compress.Codec
	file     *disk.File
	slots    *space.Map

	// The parts, from the bottom up.
	buffer   buffer.Manager
	extents  *valuecache.Cache
	tier     *fasttier.Tier // nil if there is none
	leaves   *leaf.Table
	cuts     *cut.Registry
	tree     *tree.Tree
	cache    *cache.Cache
	reshaper *reshape.Reshaper

	live    Reader
	evict   buffer.Evictor // reshaper.Evict, bound once to spare an allocation
	evictor sched.Group
	room    roomQueue
	pager   pager
}

// New returns the engine of a checkpoint. Close must follow.
func New(c Config) (_ *Engine, err error) {
	e := &Engine{guard: c.Guard, counters: c.Counters, commits: c.Commits, journal: c.Journal, codec: c.Codec, file: c.File, slots: c.File.Slots}
	e.buffer, e.pager.limit, err = newBuffer(&c.Options, c.Root)
	if err != nil {
		return nil, err
	}
	e.extents = valuecache.New(e.buffer)
	e.leaves = leaf.NewTable(e.guard, e.counters, e.file, e.buffer)
	e.cuts = cut.NewRegistry(cut.Config{Checkpoint: c.Checkpoint, Leaves: e.leaves, Slots: e.slots, Scratch: c.Scratch, SpillAtOnce: c.Off.SpillAtOnce})
	parts := tree.Config{Guard: e.guard, Counters: e.counters, File: e.file, Leaves: e.leaves, Cuts: e.cuts, Fanout: c.Fanout()}
	e.tree, err = tree.New(parts, c.Root)
	if err != nil {
		return nil, errors.Join(err, e.buffer.Close())
	}
	e.cache = cache.New(e.tree, parts, e.buffer, e.extents, cache.Policy{
		Traits: e.buffer.Traits(), Off: c.Off, Throttled: c.Throttled, NeverMerge: c.ReadOnly || c.Off.Merges,
		PromotionRate: c.PromotionRate, ScanPromotionRate: c.ScanPromotionRate,
	})
	e.reshaper = reshape.New(e.tree, parts, e.cache, e.extents)
	e.live.engine, e.evict = e, e.reshaper.Evict
	e.room.waiting, e.room.counters = &e.leaves.RoomWaiters, e.counters
	return e, nil
}

// AddTier gives the engine a fast tier in file. It comes before any user's call, and
// the caller closes the file after Shutdown.
func (e *Engine) AddTier(file vfs.PageFile, size int64, logger *slog.Logger) {
	e.tier = fasttier.New(file, size, &e.counters.LeafPayload, logger)
	e.leaves.SetTier(e.tier)
}

// Start has eviction run ahead of demand from now on.
func (e *Engine) Start() { e.evictor.Go(e.evictAhead) }

// Shutdown refuses new calls and waits for those in progress. After it, only a
// checkpoint touches the buffer and the files.
func (e *Engine) Shutdown() {
	_ = e.guard.Close() // It fails only if it is closed already.
	e.cache.Wake.Notify()
	e.evictor.Wait()
	e.leaves.Drain()
}

// Close gives the engine's memory back, after the last checkpoint.
func (e *Engine) Close() error {
	if e.tier != nil {
		e.tier.Discard()
	}
	e.tree.Discard()
	e.leaves.Discard()
	return e.buffer.Close()
}

// Usage is the engine's part of bftree.Stats, beside the counters.
type Usage struct {
	Height       int
	OldestReader time.Duration
	Fast         fasttier.Stats
	// These are zero once the engine is shut down.
	IndexMemory int64
	Buffer      buffer.Usage
}

// Usage describes the engine as it is now.
func (e *Engine) Usage() Usage {
	u := Usage{Height: e.tree.Root().Height() + 1, OldestReader: e.cuts.OldestAge()}
	if e.tier != nil {
		u.Fast = e.tier.Stats()
	}
	if e.guard.Enter() == nil {
		defer e.guard.Leave()
		u.IndexMemory, u.Buffer = e.indexMemory(), e.buffer.Usage()
	}
	return u
}

// Parts is the inside of an Engine.
type Parts struct {
	Buffer buffer.Manager
	Cuts   *cut.Registry
	Tree   *tree.Tree
	Cache  *cache.Cache
	Tidy   func()
}

// PartsOf is for tests of the engine's parts.
func PartsOf(e *Engine) Parts { return Parts{e.buffer, e.cuts, e.tree, e.cache, e.tidy} }
