package fuzz

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// TestConflicts lets a transaction read, changes the tree under it, and commits. That must
// fail if what it read has changed, and succeed if nobody has written it.
func TestConflicts(t *testing.T) {
	var suite tally
	forSeeds(t, sized(16, 4), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		tree, _ := openSimulated(t, g, withSmallestCache)
		d := &differential{Generator: g, t: t, tree: tree, contents: model.Contents{}, bucket: g.Spaces[seed%2]}
		for range 150 {
			if len(d.model()) < 100 {
				d.write(d.Fill(workload.SmallestCache, 400))
			}
			suite.add(runDuel(d), 1)
		}
		d.audit()
		suite.addStats(tree.Stats())
	})
	wantReached(t, suite.totals(), "must conflict", "must commit", "split", "join", "eviction")
}

// duel is one transaction, and the writes of others while it is open.
type duel struct {
	*differential
	then    model.Records
	near    model.Records  // a few adjacent records, from which both sides draw keys
	read    []bftree.Range // by the transaction
	written []bftree.Range // by others
}

func only(key []byte) model.Range {
	return model.Range{Start: key, End: append(slices.Clip(key), 0)}
}

func overlap(a, b bftree.Range) bool {
	below := func(start, end []byte) bool { return end == nil || string(start) < string(end) }
	return below(a.Start, a.End) && below(b.Start, b.End) && below(a.Start, b.End) && below(b.Start, a.End)
}

func runDuel(base *differential) (verdict string) {
	d := &duel{differential: base, then: slices.Clone(base.model())}
	first := d.IntN(len(d.then))
	d.near = d.then[first:min(first+12, len(d.then))]
	tx, err := d.tree.Begin()
	must(d.t, err)
	for range d.IntN(2) {
		d.disturb()
	}
	for range 1 + d.IntN(2) {
		workload.Pick(d.Generator, d.readKey, d.readCount, d.walk, d.walk)(workload.ReaderOf(tx, d.bucket))
	}
	for range 1 + d.IntN(2) {
		d.disturb()
	}
	mine := workload.Put(d.Key(d.near), d.Bytes(20)).In(d.bucket)
	must(d.t, workload.RunEdit(mine.Edits[0], tx))
	changed := slices.ContainsFunc(d.read, func(span bftree.Range) bool {
		return !d.then.Within(span).Equal(d.model().Within(span))
	})
	if err = tx.Commit(); err == nil {
		d.contents.Apply(mine.Made()...)
	}
	d.get(d.reader(), d.model(), mine.Edits[0].Key)
	what := fmt.Sprintf("Commit after reading %s and %d more", model.BriefRange(d.read[0]), len(d.read)-1)
	switch {
	case changed:
		wantError(d.t, what, err, bftree.ErrConflict)
		return "must conflict"
	case !slices.ContainsFunc(d.written, d.hasRead):
		wantError(d.t, what, err, nil)
		return "must commit"
	case !errors.Is(err, bftree.ErrConflict):
		must(d.t, err)
	}
	return "may conflict"
}

func (d *duel) readKey(from workload.Reader) {
	key := d.Key(d.near)
	d.read = append(d.read, only(key))
	switch d.IntN(3) {
	case 0:
		d.stat(from, d.then, key)
	case 1:
		_, err := from.GetMany([][]byte{key})
		must(d.t, err)
	default:
		d.get(from, d.then, key)
	}
}

func (d *duel) readCount(from workload.Reader) {
	span := d.Span(d.near, 8)
	d.read = append(d.read, span)
	if count, err := from.Count(span); err != nil || count != int64(len(d.then.Within(span))) {
		d.t.Fatalf("Count(%s) = %d, %v; want %d", model.BriefRange(span), count, err, len(d.then.Within(span)))
	}
}

// walk reads from one end of a range, up to the record at which it stops. It may leave
// the iterator open.
func (d *duel) walk(from workload.Reader) {
	span := d.Span(d.near, 8)
	it, want := from.NewIter(span), slices.Clone(d.then.Within(span))
	move, forward := it.Next, d.OneIn(2)
	if !forward {
		move = it.Prev
		slices.Reverse(want)
	}
	last := d.IntN(len(want) + 2)
	for i := range min(last, len(want)) + 1 {
		d.wantAt(it, "a step", move(), want.At(i))
	}
	if last < len(want) && forward {
		span.End = only(want[last].Key).End
	} else if last < len(want) {
		span.Start = want[last].Key
	}
	if d.read = append(d.read, span); d.OneIn(2) {
		must(d.t, it.Close())
	}
}

func (d *duel) hasRead(span bftree.Range) bool {
	return slices.ContainsFunc(d.read, func(read bftree.Range) bool { return overlap(read, span) })
}

// disturb writes near the transaction's keys, or reshapes their leaves.
func (d *duel) disturb() {
	switch draw := d.IntN(40); {
	case draw == 0:
		must(d.t, d.tree.Compact(d.t.Context()))
	case draw == 1:
		must(d.t, d.tree.Checkpoint())
	case draw == 2:
		d.interfere(d.Fill(workload.SmallestCache, 200)) // to evict and merge
	case draw == 3:
		d.interfere(workload.Single(model.Edit{Span: new(d.Span(d.model(), 400))}))
	case draw < 10:
		d.crowd(d.Key(d.near))
	case draw < 14: // The same keys in another key space.
		d.writeAcross(d.Batch(d.near, 5).In("elsewhere"))
	case draw < 24:
		d.interfere(d.Batch(d.near, 3))
	default:
		d.interfere(workload.Single(d.Edit(d.near)))
	}
}

// crowd puts enough records just after key to split its leaf, and may delete them again.
func (d *duel) crowd(key []byte) {
	prefix := append(slices.Clone(key[:min(len(key), bftree.MaxKeySize-5)]), 0)
	for i := range 10 {
		d.interfere(workload.Put(workload.Numbered(prefix, i), d.Bytes(800)))
	}
	if d.OneIn(2) {
		d.interfere(workload.Single(model.Edit{Span: new(model.Range(bftree.Prefix(prefix)))}))
	}
}

func (d *duel) interfere(w workload.Write) {
	d.write(w)
	for _, e := range w.Edits {
		if e.Span == nil {
			e.Span = new(only(e.Key))
		}
		d.written = append(d.written, *e.Span)
	}
}
