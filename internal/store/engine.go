package store

import (
	"cmp"

	"github.com/gobftree/go-bftree/circbuf"
	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/txn"
	"github.com/gobftree/go-bftree/mapping"
)

// freeIndexMemory is what the index takes beside CacheSize. Beyond that it takes from the
// cache, and its nodes are evicted once it has half.
const freeIndexMemory = 8 << 20

func (s *Store) fanout() int { return cmp.Or(s.config.Off.Fanout, disk.MaxFanout) }

// newEngine makes the store's engine and its buffer.
func (s *Store) newEngine(pages *disk.File, checkpoint mapping.Epoch, root disk.NodeRef) (*engine.Engine, error) {
	c := &s.config
	manager, memory, err := s.newBuffer(root)
	if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, manager)
	place := seal.Place{Purpose: seal.ScratchPage, Owner: sched.Random.Uint64()}
	scratch := cut.Scratch{File: disk.New(s.scratch, disk.Config{Path: s.path + scratchSuffix, Key: c.Key, Place: place}), AtOnce: c.Off.SpillAtOnce}
	t, err := tree.New(tree.Config{
		Guard:            s.guard,
		Buffer:           manager,
		Slots:            pages.Slots,
		Pages:            pages,
		Scratch:          scratch,
		Fanout:           s.fanout(),
		IndexMemory:      memory,
		PendingFreeLimit: s.pendingFreeLimit,
	}, checkpoint, root)
	if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, closerFunc(func() error { t.Discard(); return nil }))
	s.Engine = engine.New(t, cache.Policy{
		Traits:            manager.Traits(),
		Off:               c.Off,
		PromotionRate:     c.PromotionRate,
		ScanPromotionRate: c.ScanPromotionRate,
		Throttled:         !c.Pages.Direct && c.FastDir == "",
		NeverMerge:        c.ReadOnly,
	}, compress.New(c.Compress))
	s.Transactions = txn.NewManager(s.Engine, c.ReadOnly)
	return s.Engine, nil
}

// newBuffer divides CacheSize between the buffer and the index.
func (s *Store) newBuffer(root disk.NodeRef) (manager buffer.Manager, memory tree.IndexMemory, err error) {
	c := &s.config
	share := c.CacheSize / 2
	if c.Flash != nil && !c.ReadOnly {
		// This buffer cannot give way later, so the index gets what it needs as it is now.
		share = max(min(tree.MemoryFor(root.Leaves)-freeIndexMemory, share, c.CacheSize-leastBuffer), 0)
		manager, err = flashbuf.New(c.CacheSize-share, *c.Flash)
	} else {
		manager, err = circbuf.New(c.CacheSize, c.CopyOnAccessShare)
	}
	memory = tree.IndexMemory{Free: freeIndexMemory, Limit: cmp.Or(c.Off.IndexMemory, freeIndexMemory+share)}
	if lender, ok := manager.(buffer.Lender); ok {
		memory.Borrow = func(bytes int64) {
			lender.Lend(bytes)
			s.Engine.Cache.Wake.Notify()
		}
	}
	return manager, memory, err
}

// leastBuffer is the smallest buffer that works.
const leastBuffer = 128 << 10
