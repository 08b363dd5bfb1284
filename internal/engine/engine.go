// Package engine reads and writes single keys and walks ranges, through the cache, and
// runs the evictor. Each write is atomic by itself. Package txn makes transactions of
// them.
//
// To follow one Get, read get.go, and then latch.go and read.go in package tree.
package engine

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/reshape"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record/compress"
)

// Engine is a tree with its cache. It is safe for concurrent use.
type Engine struct {
	Tree     *tree.Tree
	Cache    *cache.Cache
	Reshaper *reshape.Reshaper
	Journal  commit.Journal
	Commits  commit.Queue
	Codec    *compress.Codec
	// These are set before the first write of a key of the store itself, and of a bucket: see package keyspace.
	HasTables, HasBuckets atomic.Bool

	live    Reader
	evict   buffer.Evictor
	evictor sched.Group
	room    roomQueue
}

// New returns the engine of t. Shutdown must follow.
func New(t *tree.Tree, policy cache.Policy, codec *compress.Codec) *Engine {
	e := &Engine{Tree: t, Cache: cache.New(t, policy), Codec: codec}
	e.Reshaper = reshape.New(t, e.Cache)
	e.live.engine, e.evict = e, e.evictVictims
	t.LeaveRoomWhile(e.room.wanted)
	return e
}

// Start ends recovery: from now on writes are logged, and eviction runs ahead of
// demand.
func (e *Engine) Start(journal commit.Journal) {
	e.Journal = journal
	e.evictor.Go(e.evictAhead)
}

// Shutdown refuses new calls and waits for those in progress. After it, only a
// checkpoint touches the buffer and the files.
func (e *Engine) Shutdown() error {
	if err := e.Tree.Guard.Close(); err != nil {
		return err
	}
	e.Cache.Wake.Notify()
	e.evictor.Wait()
	e.Tree.Drain()
	return nil
}
