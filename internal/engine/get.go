package engine

import (
	"bytes"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// Info describes a value.
type Info struct {
	Size    int
	Expires time.Time
}

// ExpiredAt is that of tagged.Value.
func (i Info) ExpiredAt(now time.Time) bool {
	return (&tagged.Value{Expires: i.Expires}).ExpiredAt(now)
}

// lookup is the options of a point read. Its zero value reads the value.
type lookup struct {
	info    *Info           // if not nil, it is filled in, and the value is not read
	ahead   *tree.ReadAhead // may have the leaf
	scratch *tree.Scratch   // if not nil, it has the fences of a leaf that may be a past one
}

// Get appends the value of key to dst. On an error it returns dst as it was.
func (r *Reader) Get(dst, key []byte) ([]byte, error) { return r.get(dst, key, lookup{}) }

// Stat describes the value of key, even if it has expired. It reads no extent.
func (r *Reader) Stat(key []byte) (info Info, err error) {
	_, err = r.get(nil, key, lookup{info: &info})
	return info, err
}

func (r *Reader) get(dst, key []byte, how lookup) ([]byte, error) {
	if r.view.Cut != nil {
		return r.getAtCut(dst, key, how)
	}
	var l tree.Leaf
	if err := r.engine.Tree.Acquire(&l, key, tree.Shared); err != nil {
		return dst, err
	}
	return r.getAndUnlatch(&l, dst, key, how)
}

func (r *Reader) getAtCut(dst, key []byte, how lookup) ([]byte, error) {
	if err := r.pin(); err != nil {
		return dst, err
	}
	defer r.unpin()
	t, c := r.engine.Tree, r.view.Cut
	var l tree.Leaf
	// Most often the key has not been written since the cut, so the live leaf can answer.
	if id, stub := c.Root.Find(key); stub == nil {
		if err := t.AcquireID(&l, id); err != nil {
			return dst, err
		}
		isKey := func(written []byte) bool { return bytes.Equal(written, key) }
		if c.Sees(l.ForCut()) || c.Change(l.ForCut(), isKey) == cut.Unchanged {
			return r.getAndUnlatch(&l, dst, key, how)
		}
		l.Unlatch(tree.Shared)
	}
	s := tree.NewScratch()
	defer s.Release()
	if err := t.AcquireAt(&l, &r.view, key, record.Forward, &s.Span, &s.Past); err != nil {
		return dst, err
	}
	how.scratch = s
	return r.getAndUnlatch(&l, dst, key, how)
}

// getAndUnlatch answers from the latched leaf for key.
func (r *Reader) getAndUnlatch(l *tree.Leaf, dst, key []byte, how lookup) ([]byte, error) {
	e := r.engine
	i, known := l.Search(key)
	if known == tree.Unknown {
		return r.getFromDisk(l, dst, key, how)
	}
	e.Tree.Counters.Hits.Inc()
	err := fault.ErrNotFound
	switch known {
	case tree.Recorded:
		l.Mini.Touch(i)
		if entry := l.Mini.Entry(i); entry.Plain() && how.info == nil {
			dst, err = append(dst, l.Mini.Value(entry)...), nil
		} else {
			dst, err = r.answerAndUnlatch(l, dst, l.Mini, i, how.info)
			return dst, tree.DamageAt(key, err)
		}
	case tree.Filtered:
		l.Mini.TouchFilter()
		e.Tree.Counters.FilterHits.Inc()
	}
	e.Cache.UnlatchRead(l)
	return dst, err
}

// getFromDisk is getAndUnlatch after a miss.
func (r *Reader) getFromDisk(l *tree.Leaf, dst, key []byte, how lookup) ([]byte, error) {
	e, s := r.engine, how.scratch
	if s == nil {
		s = tree.NewScratch()
		defer s.Release()
		e.Tree.Locate(key, &s.Span)
	}
	e.Tree.Counters.Misses.Add(1)
	record, err := e.Tree.ReadRecord(l, key, how.ahead, s)
	if err != nil {
		l.Unlatch(tree.Shared)
		return dst, err
	}
	candidate := e.Cache.AfterGet(l, record)
	if err = fault.ErrNotFound; record.Found {
		dst, err = r.answerAndUnlatch(l, dst, record.Page, record.Index, how.info)
		err = tree.DamageAt(key, err)
	} else {
		e.Cache.UnlatchRead(l)
	}
	e.promote(key, candidate, s)
	return dst, err
}

// answerAndUnlatch appends the value of record i of a page of the leaf, or else fills in info.
func (r *Reader) answerAndUnlatch(l *tree.Leaf, dst []byte, page minipage.Page, i int, info *Info) ([]byte, error) {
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
		dst, err = e.AppendValue(dst, &v, cache.ByGet)
	}
	if e.Cache.UnlatchRead(l); v.InExtent() {
		e.Tree.AfterUnlatch()
	}
	return dst, err
}

// unlatchAndAppend releases the latch of a leaf before it reads one of its values.
func (e *Engine) unlatchAndAppend(l *tree.Leaf, dst []byte, v tagged.Value) ([]byte, error) {
	defer e.Tree.UnpinSlots(e.Tree.PinSlots())
	v.Payload = bytes.Clone(v.Payload)
	err := e.Tree.Guard.Enter()
	if e.Cache.UnlatchRead(l); err != nil {
		return dst, err
	}
	defer e.Tree.Guard.Leave()
	return e.AppendValue(dst, &v, cache.ByGet)
}

// promotionAttempts bounds the room that a reader makes for a mere copy.
const promotionAttempts = 4

// promote ends a read from disk: it caches the candidate in the leaf for key. The
// caller holds no latch.
func (e *Engine) promote(key []byte, candidate cache.Candidate, s *tree.Scratch) {
	defer e.Tree.AfterUnlatch()
	for attempt := 0; candidate.Wanted() && attempt < promotionAttempts; attempt++ {
		var l tree.Leaf
		if e.Tree.Acquire(&l, key, tree.Exclusive) != nil {
			return
		}
		needed := e.Cache.Promote(&l, key, candidate, s)
		// While a commit is installed, eviction would wait for its latches and merge its writes.
		if l.Unlatch(tree.Exclusive); needed == 0 || e.Commits.Overlays() != nil || e.MakeRoom(needed) != nil {
			return
		}
	}
}
