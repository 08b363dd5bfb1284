package engine

import (
	"context"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/internal/record"
)

// MakeRoom does one round of eviction towards a block that was needed. The caller
// holds no latch.
func (e *Engine) MakeRoom(needed cache.Needed) error {
	if err := e.Tree.Guard.Enter(); err != nil {
		return err
	}
	defer e.Tree.Guard.Leave()
	return e.Tree.Buffer.Reclaim(buffer.Size(needed), e.evict)
}

// evictVictims is the buffer's Evictor.
func (e *Engine) evictVictims(victims []buffer.Victim) error {
	for _, v := range victims {
		if valuecache.Owns(v) {
			e.Tree.ValueCache.Evict(v)
		}
	}
	return e.Reshaper.Evict(victims)
}

// evictAhead keeps some of the buffer free, so that a write seldom waits for I/O. After
// a failed read it tries again when it is next woken.
func (e *Engine) evictAhead() {
	guard, failing := e.Tree.Guard, false
	for ; !guard.Closed(); e.Cache.Wake.Wait() {
		err := e.evictWhileLow()
		if err != nil && !failing && guard.Err() == nil && !errors.Is(err, fault.ErrClosed) {
			guard.Logger.Warn("eviction failed, and will be tried again", "error", err)
		}
		failing = err != nil
	}
}

func (e *Engine) evictWhileLow() error {
	for e.Tree.Guard.Err() == nil {
		if e.Cache.WantsFullMerge() {
			if err := e.Rewrite(context.Background(), record.Span{}, (*tree.Leaf).Dirty); err != nil {
				return err
			}
			e.Cache.CountFullMerge()
		}
		if e.Tree.Guard.Closed() || !e.Tree.Buffer.Low() {
			break
		}
		if err := e.MakeRoom(0); err != nil {
			return err
		}
	}
	return nil
}

// maxCatchUp is about one sweep of the buffer, in rounds: a round frees nothing if its
// stretch is all in use.
const maxCatchUp = 256

// catchUp makes the room that the evictor has not made yet. It precedes joins and
// packing, whose cached records stay cached only if their new mini-pages fit.
func (e *Engine) catchUp() {
	for round := 0; round < maxCatchUp && e.Tree.Buffer.Low() && e.MakeRoom(0) == nil; {
		round++
	}
}
