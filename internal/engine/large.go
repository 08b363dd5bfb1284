package engine

import (
	"bytes"
	"time"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// IsLarge reports whether a record is too long for a leaf, and so keeps its payload in an extent.
func IsLarge(key, value []byte) bool { return len(key)+len(value) > minipage.MaxInline }

// MaxReference is the length of the longest value that refers to an extent.
const MaxReference = tagged.MaxOverhead + len(tagged.Extent{})

// writeLarge stores the payload in an extent, before it takes any latch, and then writes a record
// that refers to it.
func (e *Engine) writeLarge(c *change) (Outcome, error) {
	v, err := ValueOf(&c.op)
	if err != nil {
		return retry, err
	}
	if err := e.refusal(c); err != nil {
		return retry, err // The file may have become another store's.
	}
	if v.Extent, err = e.writeExtent(v.Payload); err != nil {
		return retry, err
	}
	c.referenceSize = len(v.Append(c.reference[:0]))
	outcome, err := e.writeRecord(c)
	if outcome != Applied {
		e.cancelExtent(v.Extent)
	}
	return outcome, err
}

// cancelExtent undoes writeExtent. A store that has closed has no buffer left to clear.
func (e *Engine) cancelExtent(ref tagged.Extent) {
	if e.Tree.Guard.Enter() == nil {
		defer e.Tree.Guard.Leave()
		e.Tree.ValueCache.Forget(ref)
	}
	e.Tree.Slots.Cancel(disk.RunOf(ref))
}

// writeExtent stores a payload in slots that it reserves.
func (e *Engine) writeExtent(payload []byte) (tagged.Extent, error) {
	guard := e.Tree.Guard
	if err := guard.Enter(); err != nil {
		return tagged.Extent{}, err
	}
	defer guard.Leave()
	if err := guard.Err(); err != nil {
		return tagged.Extent{}, err
	}
	ref, err := e.Tree.Pages.WriteExtent(payload, e.Tree.Cuts().Epoch())
	if err != nil {
		return ref, guard.Fail(err)
	}
	e.Cache.AdmitExtent(ref, payload, cache.ByWrite)
	return ref, nil
}

// Restore changes how the value of a record is stored, unless the record has changed since it was
// as old has it. The new value may refer to an extent that is reserved. The caller has pinned the
// slots since it read old, so that an equal reference is an equal value.
//
// That changes nothing that a user can see, so it is not logged.
func (e *Engine) Restore(old *minipage.Record, v *tagged.Value) (Outcome, error) {
	c := change{op: record.Op{Kind: record.PutTagged, Key: old.Key, Value: v.Append(nil)}, origin: byStorage, stored: old}
	return e.writeRecord(&c)
}

// inspect finds the present record of the change's key. It returns the record's extent, if it has
// one, and whether the record is as the change expects.
func (e *Engine) inspect(l *tree.Leaf, c *change) (ref tagged.Extent, matches bool, err error) {
	page := l.Mini
	i, known := l.Search(c.op.Key)
	found := known == tree.Recorded
	if known == tree.Unknown {
		s := tree.NewScratch()
		defer s.Release()
		e.Tree.Locate(c.op.Key, &s.Span)
		if page, err = e.Tree.ReadLeaf(l, s.Span, nil, s); err != nil {
			return ref, false, err
		}
		i, found = page.Search(c.op.Key)
	}
	if !found || page.Entry(i).Kind().Absent() {
		return ref, c.stored == nil && c.expected == nil, nil
	}

	stored, isTagged := page.Value(page.Entry(i)), page.Entry(i).Tagged()
	v, err := parseValue(stored, isTagged)
	switch {
	case err != nil:
		return ref, false, err
	case c.stored != nil:
		return v.Extent, isTagged == c.stored.Large && bytes.Equal(stored, c.stored.Value), nil
	case !c.conditional:
		return v.Extent, true, nil
	case v.ExpiredAt(time.Time{}):
		return v.Extent, c.expected == nil, nil
	case c.expected == nil || v.Size != len(c.expected):
		return v.Extent, false, nil
	case isTagged:
		stored, err = e.AppendValue(nil, &v, cache.ByGet)
	}
	return v.Extent, bytes.Equal(stored, c.expected), err
}
