package engine

import (
	"bytes"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// Info describes a value.
type Info struct {
	Size    int
	Expires time.Time
}

// ExpiredAt reports whether the value has expired by now: see tagged.Value.ExpiredAt.
func (i Info) ExpiredAt(now time.Time) bool {
	return (&tagged.Value{Expires: i.Expires}).ExpiredAt(now)
}

// getOptions varies a point read. Its zero value is a plain Get.
type getOptions struct {
	info    *Info           // if not nil, it is filled in, and the value is not read
	ahead   *leaf.ReadAhead // if not nil, it may have the leaf's page
	scratch *leaf.Scratch   // if not nil, its Span already holds the fences that the leaf had at a cut
}

// Get appends the value of key to dst. On an error it returns dst as it was.
func (r *Reader) Get(dst, key []byte) ([]byte, error) { return r.get(dst, key, getOptions{}) }

// Stat describes the value of key, even if it has expired. It reads no extent.
func (r *Reader) Stat(key []byte) (info Info, err error) {
	_, err = r.get(nil, key, getOptions{info: &info})
	return info, err
}

func (r *Reader) get(dst, key []byte, options getOptions) ([]byte, error) {
	if r.atCut.Cut != nil {
		return r.getAtCut(dst, key, options)
	}
	var l leaf.Leaf
	if err := r.engine.latch(&l, key, leaf.Shared); err != nil {
		return dst, err
	}
	return r.getAndUnlatch(&l, dst, key, options)
}

// getAtCut is get for a reader of a cut.
func (r *Reader) getAtCut(dst, key []byte, options getOptions) ([]byte, error) {
	if err := r.beginRead(); err != nil {
		return dst, err
	}
	defer r.endRead()
	c := r.atCut.Cut
	var l leaf.Leaf
	// Most often the key has not been written since the cut, so the live leaf can answer.
	if id, stub := c.Root.Find(key); stub == nil {
		if err := r.engine.leaves.Latch(&l, id, leaf.Shared); err != nil {
			return dst, err
		}
		isKey := func(written []byte) bool { return bytes.Equal(written, key) }
		if c.PageIDUnchanged(&l) || c.CheckKeys(&l, isKey) == cut.Unchanged {
			return r.getAndUnlatch(&l, dst, key, options)
		}
		l.Unlatch()
	}
	// Otherwise latchFrom rebuilds the leaf as it was at the cut.
	s := leaf.NewScratch()
	defer s.Release()
	if err := r.latchFrom(&l, key, record.Forward, &s.Span, s); err != nil {
		return dst, err
	}
	options.scratch = s
	return r.getAndUnlatch(&l, dst, key, options)
}

// getAndUnlatch answers from the latched leaf for key.
func (r *Reader) getAndUnlatch(l *leaf.Leaf, dst, key []byte, options getOptions) ([]byte, error) {
	e := r.engine
	i, known := l.Search(key)
	if known == leaf.Unknown {
		return r.getFromDisk(l, dst, key, options)
	}
	e.counters.Hits.Add(1)
	err := fault.ErrNotFound // unless the mini-page has a record of the key
	switch known {
	case leaf.Recorded:
		l.Mini.Touch(i)
		entry := l.Mini.Entry(i)
		if !entry.Plain() || options.info != nil {
			dst, err = r.answerAndUnlatch(l, dst, l.Mini, i, options.info)
			return dst, keyspace.DamageAt(key, err)
		}
		dst, err = append(dst, l.Mini.Value(entry)...), nil
	case leaf.Filtered:
		l.Mini.TouchFilter()
		e.counters.FilterHits.Add(1)
	}
	if e.cache.UnlatchRead(l) { // This is unlatchRead, inlined by hand for the sake of a cache hit.
		e.tidy()
	}
	return dst, err
}

// unlatchRead releases a shared latch, and counts a use of the leaf's mini-page. That may copy the
// mini-page within the buffer, which leaves work for tidy.
func (e *Engine) unlatchRead(l *leaf.Leaf) {
	if copied := e.cache.UnlatchRead(l); copied {
		e.tidy()
	}
}

// getFromDisk is getAndUnlatch after a miss. It reads the leaf's page under the shared latch, and
// may then cache the record, a filter or the whole leaf.
func (r *Reader) getFromDisk(l *leaf.Leaf, dst, key []byte, options getOptions) ([]byte, error) {
	e, s := r.engine, options.scratch
	if s == nil {
		s = leaf.NewScratch()
		defer s.Release()
		e.tree.Locate(key, &s.Span)
	}
	e.counters.Misses.Add(1)
	result, err := l.ReadRecord(key, options.ahead, s)
	if err != nil {
		l.Unlatch()
		return dst, err
	}
	candidate := e.cache.AfterGet(l, result)
	if result.Found {
		dst, err = r.answerAndUnlatch(l, dst, result.Page, result.Index, options.info)
		err = keyspace.DamageAt(key, err)
	} else {
		e.unlatchRead(l)
		err = fault.ErrNotFound
	}
	e.promote(key, candidate, s)
	return dst, err
}

// answerAndUnlatch appends the value of record i of page, which is the leaf's mini-page or its page on
// disk. If info is not nil, it fills that in instead.
func (r *Reader) answerAndUnlatch(l *leaf.Leaf, dst []byte, page minipage.Page, i int, info *Info) ([]byte, error) {
	e, entry := r.engine, page.Entry(i)
	v, err := parseValue(page.Value(entry), entry.Tagged())
	switch {
	case err != nil:
	case entry.Kind().Absent(), info == nil && v.ExpiredAt(r.now):
		err = fault.ErrNotFound
	case info != nil:
		*info = Info{v.Size, v.Expires}
	case v.Size > maxUnderLatch:
		return e.unlatchAndAppend(l, dst, v)
	default:
		dst, err = e.appendValue(dst, &v, cache.ByGet)
	}
	if copied := e.cache.UnlatchRead(l); copied || v.InExtent() {
		e.tidy() // Caching an extent takes memory beside the buffer.
	}
	return dst, err
}

// unlatchAndAppend releases the latch of a leaf before it reads one of the leaf's values. Meanwhile a
// pin keeps the value's extent, and the guard keeps the store open.
func (e *Engine) unlatchAndAppend(l *leaf.Leaf, dst []byte, v tagged.Value) ([]byte, error) {
	pin := e.tree.PinSlots()
	defer e.slots.Unpin(pin)
	v.Payload = bytes.Clone(v.Payload)
	err := e.guard.Enter()
	e.unlatchRead(l)
	if err != nil {
		return dst, err
	}
	defer e.guard.Leave()
	return e.appendValue(dst, &v, cache.ByGet)
}

// promotionAttempts bounds the rounds of eviction that a read does in order to cache what it has read.
const promotionAttempts = 4

// promote ends a read from disk. It caches the candidate, if that is wanted, in the leaf for key, and
// then calls tidy. The caller holds no latch. A failure only leaves the candidate uncached.
func (e *Engine) promote(key []byte, candidate cache.Candidate, s *leaf.Scratch) {
	defer e.tidy()
	for attempt := 0; candidate.Wanted() && attempt < promotionAttempts; attempt++ {
		var l leaf.Leaf
		if e.latch(&l, key, leaf.Exclusive) != nil {
			return
		}
		needed := e.cache.Promote(&l, key, candidate, s)
		l.Unlatch()
		// While a commit is being installed, eviction would wait for its latches and merge its writes.
		if needed == 0 || e.commits.Overlays() != nil || e.makeRoom(needed) != nil {
			return
		}
	}
}

// getManyDepth is the most leaves that GetMany reads together.
const getManyDepth = 128

var readAheads = sync.Pool{New: func() any { return new(leaf.ReadAhead) }}

// GetMany returns the values of keys, with nil for an absent key. It first reads the
// leaves that it expects to miss, together and with no latch held, and then gets each
// key as usual.
func (r *Reader) GetMany(keys [][]byte) ([][]byte, error) {
	ahead := readAheads.Get().(*leaf.ReadAhead)
	defer readAheads.Put(ahead)
	values := make([][]byte, 0, len(keys))
	for len(keys) > 0 {
		count, err := r.readAheadFor(keys, ahead)
		if err != nil {
			return nil, err
		}
		for _, key := range keys[:count] {
			value, err := r.get([]byte{}, key, getOptions{ahead: ahead})
			if errors.Is(err, fault.ErrNotFound) {
				value = nil
			} else if err != nil {
				return nil, err
			}
			values = append(values, slices.Clip(value))
		}
		keys = keys[count:]
	}
	return values, nil
}

// readAheadFor reads the leaves that the first count keys need.
func (r *Reader) readAheadFor(keys [][]byte, ahead *leaf.ReadAhead) (count int, err error) {
	if err := r.beginRead(); err != nil {
		return 0, err
	}
	defer r.endRead()
	s := leaf.NewScratch()
	defer s.Release()
	for ahead.Reset(); count < len(keys) && ahead.Len() < getManyDepth; count++ {
		var l leaf.Leaf
		if err := r.latchFrom(&l, keys[count], record.Forward, &s.Span, s); err != nil {
			return 0, err
		}
		if _, known := l.Search(keys[count]); known == leaf.Unknown {
			ahead.PlanRecord(&l, keys[count])
		}
		l.Unlatch()
	}
	r.engine.fetch(ahead)
	return count, nil
}
