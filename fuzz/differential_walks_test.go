package fuzz

import (
	"bytes"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

func (d *differential) wantAt(it *bftree.Iter, move string, valid bool, want *model.Record) {
	var got *model.Record
	if valid {
		got = &model.Record{Key: it.Key(), Value: it.Value()}
	}
	if !got.Equal(want) || it.Err() != nil {
		d.t.Fatalf("%s is at %v with error %v; want %v", move, got, it.Err(), want)
	}
}

// moveIterator follows an iterator with an index into the model, which is -1 or the
// length once it has run off an end.
func (d *differential) moveIterator() {
	from, m := d.view()
	span := d.readSpan(m)
	var loan workload.Loans
	it, inside, at := from.NewIter(loan.OfRange(span)), m.Within(span), 0
	loan.Wipe()
	for move := range 1 + d.IntN(20) {
		key := d.Key(workload.Pick(d.Generator, inside, inside, m))
		firstNotBelow, _ := inside.Search(key)
		switch draw := d.IntN(10); draw {
		case 0:
			at = 0
			d.wantAt(it, "First", it.First(), inside.At(at))
		case 1:
			at = len(inside) - 1
			d.wantAt(it, "Last", it.Last(), inside.At(at))
		case 2, 3:
			at = firstNotBelow
			d.wantAt(it, "SeekGE "+model.Brief(key), it.SeekGE(key), inside.At(at))
		case 4, 5:
			at = firstNotBelow - 1
			d.wantAt(it, "SeekLT "+model.Brief(key), it.SeekLT(key), inside.At(at))
		default:
			at = d.stepIterator(it, inside, at, draw%2 == 0, move == 0)
		}
	}
	must(d.t, it.Close())
}

func (d *differential) stepIterator(it *bftree.Iter, inside model.Records, at int, forward, unpositioned bool) int {
	if unpositioned && forward {
		at = -1
	} else if unpositioned {
		at = len(inside)
	}
	for range workload.Pick(d.Generator, 1, 2, 60) {
		if forward {
			at = min(at+1, len(inside))
			d.wantAt(it, "Next", it.Next(), inside.At(at))
		} else {
			at = max(at-1, -1)
			d.wantAt(it, "Prev", it.Prev(), inside.At(at))
		}
	}
	return at
}

func (d *differential) scan() {
	from, m := d.view()
	span := d.readSpan(m)
	it, want := from.NewIter(span), slices.Clone(m.Within(span))
	for _, walk := range []func(func(key, value []byte) bool){it.All(), it.Backward()} {
		seen := 0
		for key, value := range walk {
			if got := (&model.Record{Key: key, Value: value}); !got.Equal(want.At(seen)) {
				d.t.Fatalf("record %d of a scan is %v; want %v", seen, got, want.At(seen))
			}
			seen++
		}
		if seen != len(want) || it.Err() != nil {
			d.t.Fatalf("a scan ended after %d of %d records with error %v", seen, len(want), it.Err())
		}
		slices.Reverse(want)
	}
	must(d.t, it.Close())
}

// writeWhileIterating writes from the body of a loop, at and around its position.
func (d *differential) writeWhileIterating() {
	span := d.Span(d.model(), 400)
	d.note("  over %s", model.BriefRange(span))
	it := d.reader().NewIter(span)
	before := slices.Clone(d.model().Within(span))
	walk, direction := it.All(), 1
	if d.OneIn(2) {
		walk, direction = it.Backward(), -1
	}
	var seen, written model.Records
	vanished := map[string]bool{}
	for key, value := range walk {
		seen = append(seen, &model.Record{Key: bytes.Clone(key), Value: bytes.Clone(value)})
		if len(seen) > 500 {
			continue
		}
		target := workload.Pick(d.Generator, bytes.Clone(key), bytes.Clone(key), d.Key(before))
		if d.OneIn(2) {
			vanished[string(target)] = true
			d.write(workload.Single(model.Edit{Key: target}))
		} else {
			written = append(written, &model.Record{Key: target, Value: d.Value(target)})
			d.write(workload.Put(target, written[len(written)-1].Value))
		}
	}
	must(d.t, errors.Join(it.Err(), it.Close()))
	if direction < 0 {
		slices.Reverse(seen)
	}
	d.checkLiveWalk(span, seen, before, written, vanished)
}

// checkLiveWalk holds a walk to the promise of an iterator on a tree that changes.
func (d *differential) checkLiveWalk(span bftree.Range, seen, before, written model.Records, vanished map[string]bool) {
	for i, r := range seen {
		if i > 0 && bytes.Compare(seen[i-1].Key, r.Key) >= 0 {
			d.t.Fatalf("the walk gave %v and %v out of order", seen[i-1], r)
		}
		if index, _ := before.Search(r.Key); !r.Equal(before.At(index)) && !slices.ContainsFunc(written, r.Equal) {
			d.t.Fatalf("the walk gave %v, which the tree never held", r)
		}
	}
	if len(seen.Within(span)) != len(seen) {
		d.t.Fatal("the walk left its range")
	}
	for _, r := range before {
		if _, found := seen.Search(r.Key); !found && !vanished[string(r.Key)] {
			d.t.Fatalf("the walk skipped %v", r)
		}
	}
}

// stepWhileWriting moves an iterator of a transaction both ways, and writes around it.
// Each move must see all that was written before it.
func (d *differential) stepWhileWriting() {
	span := d.readSpan(d.model())
	it, from := d.reader().NewIter(span), d.Key(d.model())
	inside := d.model().Within(span)
	index, _ := inside.Search(from)
	at, forward := inside.At(index), true
	d.wantAt(it, "SeekGE "+model.Brief(from), it.SeekGE(from), at)
	for moves := 0; moves < 60 && at != nil; moves++ {
		near := slices.Clone(inside[max(index-3, 0):min(index+4, len(inside))])
		d.write(d.Batch(near, d.IntN(3)))
		if d.OneIn(4) {
			forward = !forward
			d.reached.add("turn while writing", 1)
		}
		inside = d.model().Within(span)
		move, name := it.Next, "Next"
		if index, _ = inside.Search(append(slices.Clip(at.Key), 0)); !forward {
			index, _ = inside.Search(at.Key)
			index, move, name = index-1, it.Prev, "Prev"
		}
		at = inside.At(index)
		d.wantAt(it, name, move(), at)
	}
	must(d.t, it.Close())
}
