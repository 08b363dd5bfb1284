package engine

import (
	"errors"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/fault"
)

// getManyDepth is the most leaves that GetMany reads together.
const getManyDepth = 128

var readBatches = sync.Pool{New: func() any { return new(prefetch) }}

// GetMany returns the values of keys, with nil for an absent key. It first reads
// the leaves that it expects to miss, together and with no latch held, and then
// gets each key as usual.
func (r *Reader) GetMany(keys [][]byte) ([][]byte, error) {
	ahead := readBatches.Get().(*prefetch)
	defer readBatches.Put(ahead)
	values := make([][]byte, 0, len(keys))
	for {
		count, err := r.readFor(keys, ahead)
		if err != nil {
			return nil, err
		}
		for _, key := range keys[:count] {
			value, err := r.get([]byte{}, key, ahead)
			if errors.Is(err, fault.ErrNotFound) {
				value = nil
			} else if err != nil {
				return nil, err
			}
			values = append(values, slices.Clip(value))
		}
		if keys = keys[count:]; len(keys) == 0 {
			return values, nil
		}
	}
}

// readFor reads the leaves that the first count keys need.
func (r *Reader) readFor(keys [][]byte, ahead *prefetch) (count int, err error) {
	if err := r.enter(); err != nil {
		return 0, err
	}
	defer r.leave()
	ahead.reset()
	for ; count < len(keys) && ahead.pages() < getManyDepth; count++ {
		var l leaf
		if r.snapshot != nil {
			r.peek(&l, r.root().Find(keys[count]))
		} else {
			r.engine.latch(&l, keys[count], shared)
		}
		if _, known := l.search(keys[count]); known == unknown {
			r.engine.planGet(&l, keys[count], ahead)
		}
		l.unlatch(shared)
	}
	r.engine.fetch(ahead)
	return count, nil
}
