package engine

import (
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
)

// Count returns the number of keys in span, with those that have expired. Its low fence must be
// below its high fence. It reads only the leaves at the two ends, and those with blind writes.
func (r *Reader) Count(span record.Span) (count int64, err error) {
	if err := r.pin(); err != nil {
		return 0, err
	}
	defer r.unpin()
	var s scan
	scratch := tree.NewScratch()
	defer scratch.Release()
	for from := append([]byte(nil), span.Low...); ; from = append(from[:0], s.span.High...) {
		var l tree.Leaf
		if err := r.acquireFrom(&l, from, record.Forward, &s.span, scratch); err != nil {
			return 0, err
		}
		if records, exact := l.Count(); exact && (records == 0 || span.Covers(s.span)) {
			count += int64(records)
			l.Unlatch(tree.Shared)
		} else if err := r.engine.copyAndUnlatch(&s, &l); err != nil {
			return 0, err
		} else {
			for i, end := s.countBelow(span.Low), s.countBelowFence(span.High); i < end; i++ {
				if !s.page.Entry(i).Kind().Absent() {
					count++
				}
			}
		}
		if s.span.Reaches(span.High) {
			return count, nil
		}
	}
}
