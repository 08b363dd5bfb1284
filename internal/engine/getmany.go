package engine

import (
	"errors"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
)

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
