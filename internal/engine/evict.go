package engine

import (
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/cache"
)

// makeRoom does one round of eviction, because the buffer had no block of the size needed. The caller
// holds no latch.
func (e *Engine) makeRoom(needed cache.Needed) error {
	if err := e.guard.Enter(); err != nil {
		return err
	}
	defer e.guard.Leave()
	defer e.tidy()
	return e.buffer.Reclaim(buffer.Size(needed), e.evict)
}

// evictAhead keeps some of the buffer free, so that a write seldom waits for I/O. After
// a failed read it tries again when it is next woken.
func (e *Engine) evictAhead() {
	guard, failing := e.guard, false
	for ; !guard.Closed(); e.cache.Wake.Wait() {
		err := e.evictWhileLow()
		if err != nil && !failing && guard.Err() == nil && !errors.Is(err, fault.ErrClosed) {
			guard.Logger.Warn("eviction failed, and will be tried again", "error", err)
		}
		failing = err != nil
	}
}

func (e *Engine) evictWhileLow() error {
	for e.guard.Err() == nil {
		if e.cache.WantsFullMerge() {
			if err := e.MergeAll(); err != nil {
				return err
			}
			e.cache.CountFullMerge()
		}
		if e.guard.Closed() || !e.buffer.Low() {
			break
		}
		if err := e.makeRoom(0); err != nil {
			return err
		}
	}
	return nil
}

// maxCatchUp is the rounds of eviction in about one sweep of the buffer. That many may be needed, since
// a round frees nothing if all of its mini-pages are in use.
const maxCatchUp = 256

// catchUp makes the room that the evictor has not made yet. It precedes a join or packing, since
// cached records stay cached there only if the buffer has room for their new mini-pages.
func (e *Engine) catchUp() {
	for round := 0; round < maxCatchUp && e.buffer.Low() && e.makeRoom(0) == nil; {
		round++
	}
}
