package engine

import (
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
)

// Count returns the number of keys in span, with those that have expired. Its low fence must be
// below its high fence. It reads only the leaves at the two ends, and those with blind writes.
func (r *Reader) Count(span record.Span) (count int64, err error) {
	if err := r.beginRead(); err != nil {
		return 0, err
	}
	defer r.endRead()
	var s scan
	scratch := leaf.NewScratch()
	defer scratch.Release()
	for from := range scratch.Walk(span) {
		var l leaf.Leaf
		if err := r.latchFrom(&l, from, record.Forward, &scratch.Span, scratch); err != nil {
			return 0, err
		}
		s.span = scratch.Span
		if records, exact := l.Count(); exact && (records == 0 || span.Covers(s.span)) {
			count += int64(records)
			l.Unlatch()
			continue
		}
		if err := r.engine.copyAndUnlatch(&s, &l); err != nil {
			return 0, err
		}
		for i, end := s.countBelow(span.Low), s.countBelowFence(span.High); i < end; i++ {
			if !s.page.Entry(i).Kind().Absent() {
				count++
			}
		}
	}
	return count, nil
}
