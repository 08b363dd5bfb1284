package engine

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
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
	// Blocked says that the write must go through a commit. Either another commit has a claim on the key
	// (see commit.Queue.Blocks), or the key's index node is damaged, and only a commit may give that up.
	Blocked
)

// origin says on whose behalf a key is written.
type origin uint8

const (
	byUser   origin = iota // a plain write, which gives way to commits and is logged
	byCommit               // or by recovery; the log has the write already
	byStore                // a write that changes nothing that a user can see
)

// A request is a write to one key, on its way into a mini-page.
type request struct {
	op     record.Op // a put or a delete
	origin origin
	// condition, unless it is nil, is what the key must hold for the write to be made.
	condition *condition
	// reference takes the place of a value that has gone to an extent.
	reference     [maxReference]byte
	referenceSize int

	position wal.Position // in the log
}

// Write makes a user's put or delete.
func (e *Engine) Write(op record.Op) (Outcome, error) { return e.writeDurably(&request{op: op}) }

// CompareAndSwap is Write if the key has the value old. A nil old asks for the key to be absent. The
// new value must not be large, and old not huge.
func (e *Engine) CompareAndSwap(op record.Op, old []byte) (Outcome, error) {
	return e.writeDurably(&request{op: op, condition: &condition{value: old}})
}

func (e *Engine) writeDurably(w *request) (Outcome, error) {
	outcome, err := e.write(w)
	if err != nil || outcome != Applied {
		return outcome, err
	}
	return outcome, e.journal.AwaitSync(w.position)
}

func (e *Engine) write(w *request) (Outcome, error) {
	if IsLarge(w.op.Key, w.op.Value) {
		return e.writeLarge(w)
	}
	return e.writeRecord(w)
}

// IsLarge reports whether a record is too long for a leaf, and so keeps its payload in an extent.
func IsLarge(key, value []byte) bool { return len(key)+len(value) > minipage.MaxInline }

// maxReference is the length of the longest value that refers to an extent.
const maxReference = tagged.MaxOverhead + len(tagged.Extent{})

// writeLarge stores the payload in an extent, before it takes any latch, and then writes a record
// that refers to the extent.
func (e *Engine) writeLarge(w *request) (Outcome, error) {
	v, err := ValueOf(&w.op)
	// A store that refuses writes must not write the extent either: its file may have become another's.
	if err := cmp.Or(err, e.refusal(w)); err != nil {
		return retry, err
	}
	v.Extent, err = e.writeExtent(v.Payload, cache.ByWrite)
	if err != nil {
		return retry, err
	}
	w.referenceSize = len(v.Append(w.reference[:0]))
	outcome, err := e.writeRecord(w)
	if outcome != Applied {
		e.cancelExtent(v.Extent)
	}
	return outcome, err
}

// writeExtent stores a payload in slots that it reserves.
func (e *Engine) writeExtent(payload []byte, access cache.Access) (extent tagged.Extent, err error) {
	err = e.guard.Write(func() (err error) {
		extent, err = e.file.WriteExtent(payload, e.cuts.Epoch())
		if err == nil {
			e.cache.AdmitExtent(extent, payload, access)
		}
		return err
	})
	return extent, err
}

// cancelExtent undoes writeExtent. A store that has closed has no buffer left to clear.
func (e *Engine) cancelExtent(extent tagged.Extent) {
	if e.guard.Enter() == nil {
		defer e.guard.Leave()
		e.extents.Forget(extent)
	}
	e.slots.Cancel(disk.RunOf(extent))
}

// writeRecord tries the request until its mini-page has room for it.
func (e *Engine) writeRecord(w *request) (Outcome, error) {
	if keyspace.InBucket(w.op.Key) && !e.HasBuckets.Load() {
		e.HasBuckets.Store(true)
	}
	waiter := e.room.arrive()
	defer waiter.leave()
	for {
		var l leaf.Leaf
		err := e.latch(&l, w.op.Key, leaf.Exclusive)
		if err != nil && errors.Is(err, fault.ErrCorrupt) {
			if w.origin == byUser {
				return Blocked, nil
			} else if w.condition == nil {
				err = e.latchOverDamage(&l, w.op.Key)
			}
		}
		if err != nil {
			return retry, err
		}
		outcome, needed, err := e.tryWrite(&l, w)
		underfull := outcome == Applied && w.op.Kind == record.Delete && reshape.Underfull(&l)
		if outcome != retry {
			e.cache.TouchWritten(&l)
		}
		e.unlatchWritten(&l)

		if underfull {
			waiter.leave()
			e.catchUp()
			e.reshaper.Rebalance(w.op.Key)
			e.tidy()
		} else if needed != 0 {
			waiter.failed()
			err = e.makeRoom(needed)
		}
		if outcome != retry || err != nil {
			return outcome, err
		}
	}
}

// latchOverDamage latches a leaf exclusively for a write that must be made. It gives up each damaged
// index node that is in the way.
func (e *Engine) latchOverDamage(l *leaf.Leaf, key []byte) error {
	for {
		if err := e.tree.GiveUpNode(key); err != nil {
			return err
		}
		if err := e.latch(l, key, leaf.Exclusive); !errors.Is(err, fault.ErrCorrupt) {
			return err
		}
	}
}

// unlatchWritten releases the latch of a leaf that may have changed.
func (e *Engine) unlatchWritten(l *leaf.Leaf) {
	l.Unlatch()
	e.tidy()
	// The file grows until a checkpoint that is due has ended, so writers now and then yield the
	// processor to it. Otherwise the checkpoint would wait for a whole time slice after each of its
	// system calls.
	if e.slots.CheckpointDue() && sched.Random.IntN(32) == 0 {
		sched.Yield()
	}
}

// tryWrite makes the write in its latched leaf, or takes a step towards room for it.
func (e *Engine) tryWrite(l *leaf.Leaf, w *request) (_ Outcome, _ cache.Needed, err error) {
	if w.origin == byUser && e.commits.Blocks(w.op.Key) {
		return Blocked, 0, nil
	}
	if err := e.refusal(w); err != nil {
		return retry, 0, err
	}
	r := w.record()
	if e.cache.ReadBeforeWrite && !l.Whole() {
		if fit, err := e.cache.LoadForWrite(l, &r); err != nil && !errors.Is(err, fault.ErrCorrupt) {
			return retry, 0, err
		} else if fit != (cache.Fit{}) {
			return e.makeFit(l, fit)
		}
	}
	// A write is blind, unless it has a condition or may replace a large value.
	var replaced tagged.Extent
	if w.condition != nil || l.Disk().HasLarge {
		var met bool
		replaced, met, err = e.inspect(l, w)
		if err != nil {
			return retry, 0, err
		} else if !met {
			return Unmatched, 0, nil
		}
	}

	i, found := 0, false
	if l.Mini != nil {
		i, found = l.Mini.Search(r.Key)
	}
	stored := &r
	if r.Kind == minipage.Tombstone && (l.Disk().Slot == 0 || !found && l.Whole()) {
		stored = nil // A key that is not in the slot needs no tombstone.
	} else if fit := e.cache.FitWrite(l, i, found, &r); fit != (cache.Fit{}) {
		return e.makeFit(l, fit)
	}

	var edit tree.Edit
	if w.origin == byStore {
		edit = e.tree.BeginRewrite(l, i, found)
	} else {
		edit = e.tree.BeginWrite(l, r.Key, i, found)
	}
	if w.origin == byUser { // The latch keeps the log's records of one key in the order of their writes.
		w.position, err = e.journal.AppendOp(&w.op)
		if err != nil {
			return retry, 0, err
		}
	}
	e.tree.Apply(l, edit, stored)
	if replaced != (tagged.Extent{}) {
		e.extents.Forget(replaced)
		e.tree.FreeExtent(edit, replaced)
	}
	return Applied, 0, nil
}

// refusal returns why the write may not be made now. While writes are only suspended, a commit that
// has been logged may still be installed.
func (e *Engine) refusal(w *request) error {
	if w.origin == byUser {
		return e.guard.Refusal()
	}
	return e.guard.Err()
}

// makeFit ends an attempt whose record did not fit. After a split, the key may belong
// to another leaf.
func (e *Engine) makeFit(l *leaf.Leaf, fit cache.Fit) (Outcome, cache.Needed, error) {
	if fit.Full {
		return retry, 0, e.reshaper.Split(l)
	}
	return retry, fit.Needed, nil
}

func (w *request) record() minipage.Record {
	switch {
	case w.op.Kind == record.Delete:
		return minipage.Record{Key: w.op.Key, Kind: minipage.Tombstone}
	case w.referenceSize > 0:
		return minipage.Record{Key: w.op.Key, Value: w.reference[:w.referenceSize], Kind: minipage.Insert, Large: true}
	default:
		return minipage.Record{Key: w.op.Key, Value: w.op.Value, Kind: minipage.Insert, Large: w.op.Kind == record.PutTagged}
	}
}

// A condition is what a key must hold for a write to be made.
type condition struct {
	// value is the value as a user sees it, or nil for none.
	value []byte
	// stored, unless it is nil, is compared instead of value. It is the record as the leaf holds it,
	// byte for byte.
	stored *minipage.Record
}

// inspect returns the extent that a request would replace in its latched leaf, if there is one, and
// whether the request's condition is met.
func (e *Engine) inspect(l *leaf.Leaf, w *request) (replaced tagged.Extent, met bool, err error) {
	s := leaf.NewScratch()
	defer s.Release()
	r, v, err := e.currentRecord(l, w.op.Key, s)
	switch {
	case w.condition == nil && errors.Is(err, fault.ErrCorrupt):
		e.slots.Leaks.Add(1) // Whatever extent the key had is out of reach.
		return replaced, true, nil
	case w.condition == nil || err != nil:
		return v.Extent, true, err
	case w.condition.stored != nil:
		want := w.condition.stored
		return v.Extent, !r.Kind.Absent() && r.Large == want.Large && bytes.Equal(r.Value, want.Value), nil
	}
	met, err = e.hasValue(r.Kind, &v, w.condition.value)
	return v.Extent, met, err
}

// Holds reports whether key has the value expected, or is absent if expected is nil. Unlike
// CompareAndSwap, it reads as a Get does, and so holds no latch for a huge value. The caller has an
// intent on key.
func (e *Engine) Holds(key, expected []byte) (bool, error) {
	info, err := e.live.Stat(key)
	if err == nil && !info.ExpiredAt(time.Time{}) && info.Size != len(expected) {
		return false, nil
	}
	value, err := e.live.Get([]byte{}, key)
	if errors.Is(err, fault.ErrNotFound) {
		return expected == nil, nil
	}
	return expected != nil && bytes.Equal(value, expected), err
}

// currentRecord returns the record of key in its latched leaf, and that record's value. A key that has
// no record gives a phantom. The results lie in the mini-page or in s.
func (e *Engine) currentRecord(l *leaf.Leaf, key []byte, s *leaf.Scratch) (r minipage.Record, v tagged.Value, err error) {
	page := l.Mini
	i, known := l.Search(key)
	found := known == leaf.Recorded
	if known == leaf.Unknown {
		e.tree.Locate(key, &s.Span)
		page, err = l.Read(s.Span, nil, s)
		if err != nil {
			return r, v, err
		}
		i, found = page.Search(key)
	}
	if !found {
		return minipage.Record{Kind: minipage.Phantom}, v, nil
	}
	entry := page.Entry(i)
	r = minipage.Record{Kind: entry.Kind(), Value: page.Value(entry), Large: entry.Tagged()}
	v, err = parseValue(r.Value, r.Large)
	return r, v, err
}

// hasValue is the comparison of a compare-and-swap. It reads the value only if the sizes are equal.
func (e *Engine) hasValue(kind minipage.Kind, v *tagged.Value, expected []byte) (bool, error) {
	switch {
	case kind.Absent() || v.ExpiredAt(time.Time{}):
		return expected == nil, nil
	case expected == nil || v.Size != len(expected):
		return false, nil
	case !v.Compressed && !v.InExtent():
		return bytes.Equal(v.Payload, expected), nil
	}
	value, err := e.appendValue(nil, v, cache.ByGet)
	return bytes.Equal(value, expected), err
}
