package engine

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/internal/batch"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/fault"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// step takes a pass over the tree some way from a key, between Enter and Leave,
// and returns the key at which to go on, or none at the end.
type step func(from []byte) (next []byte, err error)

// pass runs steps from the first key to the last leaf that exists when it starts,
// so that writers who append cannot keep it going for ever.
func (e *Engine) pass(ctx context.Context, next step) error {
	var last index.Span
	e.root.Load().Locate(nil, index.Backward, &last)
	for from := []byte{0}; ; { // the lowest key
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := e.Enter(); err != nil {
			return err
		}
		e.catchUp()
		end, err := next(from)
		e.relieveCuts()
		e.tendTier()
		if e.Leave(); err != nil || len(end) == 0 || bytes.Compare(from, last.Low) > 0 {
			return err
		}
		from = end
	}
}

// stepBudget bounds the bytes of mini-pages that one step replaces. The old and the
// new exist side by side, and only so much of the buffer is sure to be free.
func (e *Engine) stepBudget() int { return len(e.memory) / 128 }

// Pack merges every mini-page, in key order, into leaves that are as full as they
// can be. What was cached stays cached.
func (e *Engine) Pack(ctx context.Context) error {
	err := e.pass(ctx, e.packRun)
	if err == nil && e.traits.WholeLeaves {
		e.noteFullMerge()
	}
	return err
}

// packedSize is the payload from which a leaf is not worth writing again.
const packedSize = minipage.LeafSize * 9 / 10

func (e *Engine) packRun(from []byte) (next []byte, err error) {
	var l leaf
	e.latch(&l, from, exclusive)
	w := getWorkshop(e)
	defer w.put()
	j := w.newJob(&l, from)
	defer j.unlatch()
	if !l.dirty() && int(l.disk.Fill)*mapping.FillUnit >= packedSize {
		return bytes.Clone(j.span().High), nil
	}
	j.pack = true
	cached := len(l.mini)
	w.extend(j, maxRun, func(next *leaf, _ index.Span) bool {
		cached += len(next.mini)
		return len(j.run) == 2 || cached <= e.stepBudget()
	})
	if err := w.write(buffer.Normal); err != nil {
		return nil, err
	}
	// The last part has room left, so it starts the next run, if that is progress.
	last := j.parts[len(j.parts)-1].span
	if len(last.High) == 0 {
		return nil, nil
	}
	if bytes.Compare(last.Low, from) < 0 {
		return bytes.Clone(from), nil
	}
	return bytes.Clone(last.Low), nil
}

func (l *leaf) dirty() bool { return l.mini != nil && l.mini.Dirty() > 0 }

// mergeAll merges every mini-page that has dirty records, in key order.
func (e *Engine) mergeAll(ctx context.Context) error { return e.rewrite(ctx, (*leaf).dirty) }

// LowerLeaves writes the leaves at the end of the file to free slots before them.
func (e *Engine) LowerLeaves(ctx context.Context) error {
	end := mapping.Slot(e.leaves.Space.Live() / space.SlotSize)
	return e.rewrite(ctx, func(l *leaf) bool { return l.disk.Slot > max(end, e.leaves.Space.FirstFree()) })
}

// rewrite merges the leaves that wanted picks, in key order.
func (e *Engine) rewrite(ctx context.Context, wanted func(*leaf) bool) error {
	return e.pass(ctx, func(from []byte) (next []byte, err error) {
		w := getWorkshop(e)
		defer w.put()
		var span index.Span
		next = bytes.Clone(from)
		for seen, cached := 0, 0; seen < 8*mergeBatch && cached <= e.stepBudget(); {
			var l leaf
			if err := w.latchNext(&l, e.root.Load().Find(next)); err != nil {
				return nil, err
			}
			if e.root.Load().Locate(next, index.Forward, &span) != l.id {
				l.unlatch(exclusive)
				continue
			}
			if seen++; wanted(&l) {
				cached += len(l.mini)
				w.addMerge(&l, next, keepAll)
			} else {
				l.unlatch(exclusive)
			}
			if next = append(next[:0], span.High...); len(next) == 0 {
				break
			}
		}
		return next, w.flush()
	})
}

// LowerValues copies the large values at the end of their file to free slots
// before them.
func (e *Engine) LowerValues(ctx context.Context) error {
	end := mapping.Slot(e.values.Space.Live() / space.SlotSize)
	var v view
	var value []byte
	return e.pass(ctx, func(from []byte) (next []byte, err error) {
		var l leaf
		e.latch(&l, from, shared)
		e.locate(from, &v.span)
		hasLarge := l.disk.HasLarge
		if l.unlatch(shared); !hasLarge {
			return bytes.Clone(v.span.High), nil
		}
		if err := e.live.load(&v, from, false); err != nil {
			return nil, err
		}
		for c := newCursor(v.page, new(minipage.KeyBuffer)); c.valid && err == nil; c.advance() {
			ref := valuefile.ParseRef(c.record.Value)
			if run := ref.Run(); c.record.Large && run.Start+mapping.Slot(run.Count)-1 > end && run.Start > e.values.Space.FirstFree() {
				if err = ctx.Err(); err == nil {
					value, err = e.lowerValue(c.record.Key, ref, value[:0])
				}
			}
		}
		return slices.Clone(v.span.High), err
	})
}

// lowerValue writes the value of key again, if there is room before the extent ref.
// That changes nothing that a user can see, so it is not logged. It compares values,
// not extents: a key may leave its extent and come back to it meanwhile.
func (e *Engine) lowerValue(key []byte, ref valuefile.Ref, memory []byte) ([]byte, error) {
	value, err := e.live.Get(memory, key)
	if errors.Is(err, fault.ErrNotFound) || err == nil && len(value) != ref.Len() {
		return value, nil
	} else if err != nil {
		return value, err
	}
	op := batch.Op{Kind: batch.Put, Key: key, Value: value}
	unchanged := condition{kind: ifValue, value: value, before: ref.Run().Start}
	return value, e.writeLarge(&change{op: op, condition: unchanged, unlogged: true})
}
