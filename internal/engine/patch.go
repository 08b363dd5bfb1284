package engine

import (
	"bytes"
	"maps"
	"slices"

	"github.com/gobftree/go-bftree/internal/batch"
	"github.com/gobftree/go-bftree/internal/fault"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/minipage"
)

// A patch is a batch that failed half way, say on a full disk. It can be neither
// finished nor undone, yet the store must stay readable and never show half of
// it. So readers see the tree through the patch, as if all had been applied.
// Nothing is written after a failure, so there is at most one.
type patch struct {
	values map[string][]byte // nil for a deleted key
	keys   []string          // of values, in order
	ranges []index.Span      // deleted, apart from the keys in values
}

func newPatch(ops batch.Ops) *patch {
	p := &patch{values: make(map[string][]byte)}
	all := slices.Collect(slices.Clone(ops).All)
	for _, op := range slices.Backward(all) {
		switch {
		case op.Kind == batch.DeleteRange:
			p.ranges = append(p.ranges, index.Span{Low: op.Key, High: op.Value})
		case p.masks(op.Key): // A later operation has settled the key.
		case op.Kind == batch.Put:
			p.values[string(op.Key)] = op.Value
		default:
			p.values[string(op.Key)] = nil
		}
	}
	p.keys = slices.Sorted(maps.Keys(p.values))
	return p
}

// masks reports whether the patch, not the tree, has the last word on key.
func (p *patch) masks(key []byte) bool {
	_, found := p.values[string(key)]
	return found || slices.ContainsFunc(p.ranges, func(s index.Span) bool { return s.Contains(key) })
}

// get answers for a key that the patch masks.
func (p *patch) get(dst, key []byte) ([]byte, error) {
	value := p.values[string(key)]
	if value == nil {
		return dst, fault.ErrNotFound
	}
	return append(dst, value...), nil
}

// patchReach is how many of the patch's keys a view takes on each side of a
// position. It keeps the view within the size of a page.
const patchReach = 6

// mend applies the patch to a view, narrowed to the surroundings of from. The
// patch's keys are marked as large, so that the iterator asks Get for them.
func (p *patch) mend(v *view, from []byte) {
	memory := make([]byte, minipage.MaxSize)
	var page minipage.Page
	if v.page == nil {
		page = minipage.New(memory, v.span.Low, v.span.High, nil)
	} else {
		page = v.page.CopyTo(memory, minipage.All)
	}

	keys := p.keys[p.place(v.span.Low):]
	if len(v.span.High) > 0 {
		keys = keys[:p.place(v.span.High)-p.place(v.span.Low)]
	}
	at, _ := slices.BinarySearch(keys, string(from))
	if len(from) == 0 && v.direction == index.Backward {
		at = len(keys)
	}
	if end := at + patchReach; end < len(keys) {
		v.span.High, keys = []byte(keys[end]), keys[:end]
	}
	if start := at - patchReach; start > 0 {
		v.span.Low, keys = []byte(keys[start]), keys[start:]
	}

	var buffer minipage.KeyBuffer
	copy(buffer[:], page.Prefix())
	for i := page.Len() - 1; i >= 0; i-- {
		if key, _ := page.Read(page.Entry(i), &buffer); p.masks(key) || !v.span.Contains(key) {
			page.Remove(i)
		}
	}
	for _, key := range keys {
		r := minipage.Record{Key: []byte(key), Large: true}
		place, _ := page.Search(r.Key)
		page.Set(place, false, &r)
	}
	v.page = page
}

func (p *patch) place(key []byte) int {
	place, _ := slices.BinarySearchFunc(p.keys, key, func(s string, key []byte) int { return bytes.Compare([]byte(s), key) })
	return place
}
