package engine

import (
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/reshape"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
	"github.com/gobftree/go-bftree/wal"
)

// Outcome is how a write ended, unless it failed.
type Outcome uint8

const (
	// retry says that the leaf was split, or that the buffer needs room.
	retry Outcome = iota
	// Applied says that the write was made.
	Applied
	// Unmatched says that the key did not have the expected value.
	Unmatched
	// Blocked says that the write must go through a commit. Another has a claim on the key (see
	// commit.Queue.Blocks), or its index node is damaged, which only a commit may give up.
	Blocked
)

// origin says on whose behalf a key is written.
type origin uint8

const (
	byUser    origin = iota // a plain write, which gives way to commits and is logged
	byCommit                // or by recovery; the log has the write already
	byStorage               // a write that changes nothing that a user can see
)

// change is a write to one key, on its way into a mini-page.
type change struct {
	op     record.Op // a put or a delete
	origin origin
	// reference takes the place of a value that has gone to an extent.
	reference     [MaxReference]byte
	referenceSize int

	conditional bool
	expected    []byte           // the value that the key must have, or nil for none
	stored      *minipage.Record // unless it is nil, the record that the key must have

	position wal.Position // in the log
}

// Write makes a user's put or delete.
func (e *Engine) Write(op record.Op) (Outcome, error) { return e.writeDurably(&change{op: op}) }

// CompareAndSwap is Write if the key has the value old, or for nil has none. The new
// value must not be large, and old not huge.
func (e *Engine) CompareAndSwap(op record.Op, old []byte) (Outcome, error) {
	return e.writeDurably(&change{op: op, conditional: true, expected: old})
}

// Install makes an operation of a commit, or of the log during recovery. Unseen is
// that of commit.Intent.
func (e *Engine) Install(op record.Op, unseen bool) error {
	if op.Kind == record.DeleteRange {
		return e.DeleteRange(op.Span(), op.Span())
	}
	c := change{op: op, origin: byCommit}
	if unseen {
		c.origin = byStorage
	}
	_, err := e.write(&c)
	return err
}

func (e *Engine) writeDurably(c *change) (Outcome, error) {
	outcome, err := e.write(c)
	if err != nil || outcome != Applied {
		return outcome, err
	}
	return outcome, e.Journal.Await(c.position)
}

func (e *Engine) write(c *change) (Outcome, error) {
	if IsLarge(c.op.Key, c.op.Value) {
		return e.writeLarge(c)
	}
	return e.writeRecord(c)
}

// writeRecord tries the change until its mini-page has room for it.
func (e *Engine) writeRecord(c *change) (Outcome, error) {
	if keyspace.InBucket(c.op.Key) && !e.HasBuckets.Load() {
		e.HasBuckets.Store(true)
	}
	waiter := e.room.arrive()
	defer waiter.leave()
	for {
		var l tree.Leaf
		err := e.Tree.Acquire(&l, c.op.Key, tree.Exclusive)
		if err != nil && c.stored == nil {
			if c.origin == byUser && errors.Is(err, fault.ErrCorrupt) {
				return Blocked, nil
			}
			err = e.acquireOverDamage(&l, c.op.Key, err)
		}
		if err != nil {
			return retry, err
		}
		outcome, needed, err := e.tryWrite(&l, c)
		underfull := outcome == Applied && c.op.Kind == record.Delete && reshape.Underfull(&l)
		if outcome != retry {
			e.Cache.TouchWritten(&l)
		}
		e.Tree.Finish(&l, tree.Exclusive)

		if underfull {
			waiter.leave()
			e.catchUp()
			e.Reshaper.Rebalance(c.op.Key)
		} else if needed != 0 {
			waiter.failed()
			err = e.MakeRoom(needed)
		}
		if outcome != retry || err != nil {
			return outcome, err
		}
	}
}

// acquireOverDamage follows an exclusive Acquire that has failed with err, for a write that must be made.
func (e *Engine) acquireOverDamage(l *tree.Leaf, key []byte, err error) error {
	for errors.Is(err, fault.ErrCorrupt) {
		if err := e.Tree.GiveUpNode(key); err != nil {
			return err
		}
		err = e.Tree.Acquire(l, key, tree.Exclusive)
	}
	return err
}

// tryWrite settles the change in its latched leaf, or takes a step towards room for it.
func (e *Engine) tryWrite(l *tree.Leaf, c *change) (_ Outcome, _ cache.Needed, err error) {
	if c.origin == byUser && e.Commits.Blocks(c.op.Key) {
		return Blocked, 0, nil
	}
	if err := e.refusal(c); err != nil {
		return retry, 0, err
	}
	r := c.record()
	if e.Cache.ReadBeforeWrite && !l.Whole() {
		if fit, err := e.Cache.LoadForWrite(l, &r); err != nil && !errors.Is(err, fault.ErrCorrupt) {
			return retry, 0, err
		} else if fit != (cache.Fit{}) {
			return e.makeFit(l, fit)
		}
	}
	// Writes are blind, but for a condition or a large value that must be freed.
	var replaced tagged.Extent
	if c.conditional || c.stored != nil || l.Disk().HasLarge {
		var matches bool
		if replaced, matches, err = e.inspect(l, c); errors.Is(err, fault.ErrCorrupt) && !c.conditional && c.stored == nil {
			e.Tree.Leaks.Add(1) // Whatever extent the key had is out of reach.
		} else if err != nil {
			return retry, 0, err
		} else if !matches {
			return Unmatched, 0, nil
		}
	}

	i, found := 0, false
	if l.Mini != nil {
		i, found = l.Mini.Search(r.Key)
	}
	// A key that is not in the slot needs no tombstone.
	remove := r.Kind == minipage.Tombstone && (l.Disk().Slot == 0 || !found && l.Whole())
	if !remove {
		if fit := e.Cache.FitWrite(l, i, found, &r); fit != (cache.Fit{}) {
			return e.makeFit(l, fit)
		}
	}

	var edit tree.Edit
	if c.origin == byStorage {
		edit = e.Tree.EditStorage(l, i, found)
	} else {
		edit = e.Tree.EditRecord(l, r.Key, i, found)
	}
	// The latch keeps the log's records of one key in the order of their writes.
	if c.origin == byUser {
		if c.position, err = e.Journal.AppendOp(&c.op); err != nil {
			return retry, 0, err
		}
	}
	if remove {
		e.Tree.Remove(l, edit)
	} else {
		e.Tree.Set(l, edit, &r)
	}
	if replaced != (tagged.Extent{}) {
		e.Tree.FreeValue(edit, replaced)
	}
	return Applied, 0, nil
}

// refusal returns why the change may not be made now. A store that has only suspended writes
// refuses just the user's.
func (e *Engine) refusal(c *change) error {
	if c.origin == byUser {
		return e.Tree.Guard.Refusal()
	}
	return e.Tree.Guard.Err()
}

// makeFit ends an attempt whose record did not fit. After a split, the key may belong
// to another leaf.
func (e *Engine) makeFit(l *tree.Leaf, fit cache.Fit) (Outcome, cache.Needed, error) {
	if fit.Full {
		return retry, 0, e.Reshaper.Split(l)
	}
	return retry, fit.Needed, nil
}

func (c *change) record() minipage.Record {
	switch {
	case c.op.Kind == record.Delete:
		return minipage.Record{Key: c.op.Key, Kind: minipage.Tombstone}
	case c.referenceSize > 0:
		return minipage.Record{Key: c.op.Key, Value: c.reference[:c.referenceSize], Kind: minipage.Insert, Large: true}
	default:
		return minipage.Record{Key: c.op.Key, Value: c.op.Value, Kind: minipage.Insert, Large: c.op.Kind == record.PutTagged}
	}
}
