package fuzz

import (
	"bytes"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
)

// view returns the tree or one of the snapshots, with what it should hold.
func (d *differential) view() (reader, model) {
	if len(d.snapshots) == 0 || d.oneIn(2) {
		return d.tree, d.model
	}
	index := d.IntN(len(d.snapshots))
	d.note("  from snapshot %d of %d", index, len(d.snapshots))
	return d.snapshots[index].Snapshot, d.snapshots[index].model
}

func (d *differential) get(from reader, m model, key []byte) {
	want := m.get(key)
	if d.oneIn(2) {
		got, err := lookUp(from, key)
		if err != nil || !sameValue(got, want) {
			d.t.Fatalf("Get(%s) = %s, %v; want %s", brief(key), brief(got), err, brief(want))
		}
		clear(got) // the caller owns it
		return
	}
	got, err := from.AppendGet([]byte("dst"), key)
	rightError := want != nil && err == nil || want == nil && errors.Is(err, bftree.ErrNotFound)
	if !rightError || !bytes.Equal(got, append([]byte("dst"), want...)) {
		d.t.Fatalf("AppendGet(dst, %s) = %s, %v; want dst and %s", brief(key), brief(got), err, brief(want))
	}
}

func (d *differential) getSome() {
	from, m := d.view()
	near := d.neighbourhood(m)
	for range 1 + d.IntN(100) {
		d.get(from, m, d.key(near))
	}
}

// getHotKeys reads a set of keys again and again, to draw it into the cache and the
// fast tier, and overwrites a few of them on the way.
func (d *differential) getHotKeys() {
	hot := make([][]byte, 1+d.IntN(400))
	for i := range hot {
		hot[i] = d.key(d.model)
	}
	for range 5 * len(hot) {
		if d.oneIn(200) {
			d.spoilFastTier()
		}
		key := pick(d.generator, hot...)
		if d.oneIn(30) && !d.options.ReadOnly {
			d.write(put(key, pick(d.generator, d.value(key), d.value(key), nil)))
		}
		d.get(d.tree, d.model, key)
	}
}

// spoilFastTier damages the tier while it is in use, which must cost only speed.
func (d *differential) spoilFastTier() {
	if d.disk == nil {
		return
	}
	for _, name := range filesOf(d.disk, "/fast") {
		what, err := spoil(d.generator, d.disk, name)
		must(d.t, err)
		d.note("  %s in %s", what, name)
	}
}

// getAbsentKeys asks a few leaves for keys that they lack, so that they get filters,
// and then puts such keys, which the filters must not hide.
func (d *differential) getAbsentKeys() {
	near := slices.Clone(d.model.within(d.span(d.model, 200)))
	for i := 0; i < 300 && len(near) > 0; i++ {
		key := pick(d.generator, near...).key
		key = numbered(key[:min(len(key), bftree.MaxKeySize-4)], d.IntN(1<<30))
		if i > 150 && d.oneIn(4) && !d.options.ReadOnly {
			d.write(put(key, d.value(key)))
			near = append(near, &record{key: key})
		}
		d.get(d.tree, d.model, key)
	}
	for _, r := range near {
		d.get(d.tree, d.model, r.key)
	}
}

func (d *differential) getMany() {
	from, m := d.view()
	near := d.neighbourhood(m)
	keys := make([][]byte, d.IntN(pick(d.generator, 4, 300)))
	for i := range keys {
		keys[i] = d.key(near)
	}
	values, err := from.GetMany(keys)
	if err != nil || len(values) != len(keys) {
		d.t.Fatalf("GetMany of %d keys = %d values, %v", len(keys), len(values), err)
	}
	for i, key := range keys {
		if !sameValue(values[i], m.get(key)) {
			d.t.Fatalf("GetMany: key %d, %s, is %s; want %s", i, brief(key), brief(values[i]), brief(m.get(key)))
		}
		clear(values[i])
	}
}

func (d *differential) readSpan(m model) bftree.Range {
	key := d.key(m)
	span := pick(d.generator, bftree.Range{}, bftree.Prefix(key[:d.IntN(len(key)+1)]),
		bftree.Range{Start: key, End: d.key(m)}, d.span(m, 10), d.span(m, 500), d.span(m, 500))
	d.note("  over %s", briefRange(span))
	return span
}

func (d *differential) wantAt(it *bftree.Iter, move string, valid bool, want *record) {
	var got *record
	if valid {
		got = &record{it.Key(), it.Value()}
	}
	if !got.equal(want) || it.Err() != nil {
		d.t.Fatalf("%s is at %v with error %v; want %v", move, got, it.Err(), want)
	}
}

// moveIterator follows an iterator with an index into the model, which is -1 or the
// length once it has run off an end.
func (d *differential) moveIterator() {
	from, m := d.view()
	span := d.readSpan(m)
	var loan loans
	it, inside, at := from.NewIter(loan.ofRange(span)), m.within(span), 0
	loan.wipe()
	for move := range 1 + d.IntN(20) {
		key := d.key(pick(d.generator, inside, inside, m))
		firstNotBelow, _ := inside.search(key)
		switch draw := d.IntN(10); draw {
		case 0:
			at = 0
			d.wantAt(it, "First", it.First(), inside.at(at))
		case 1:
			at = len(inside) - 1
			d.wantAt(it, "Last", it.Last(), inside.at(at))
		case 2, 3:
			at = firstNotBelow
			d.wantAt(it, "SeekGE "+brief(key), it.SeekGE(key), inside.at(at))
		case 4, 5:
			at = firstNotBelow - 1
			d.wantAt(it, "SeekLT "+brief(key), it.SeekLT(key), inside.at(at))
		default:
			at = d.stepIterator(it, inside, at, draw%2 == 0, move == 0)
		}
	}
	must(d.t, it.Close())
}

func (d *differential) stepIterator(it *bftree.Iter, inside model, at int, forward, unpositioned bool) int {
	if unpositioned && forward {
		at = -1
	} else if unpositioned {
		at = len(inside)
	}
	for range pick(d.generator, 1, 2, 60) {
		if forward {
			at = min(at+1, len(inside))
			d.wantAt(it, "Next", it.Next(), inside.at(at))
		} else {
			at = max(at-1, -1)
			d.wantAt(it, "Prev", it.Prev(), inside.at(at))
		}
	}
	return at
}

func (d *differential) scan() {
	from, m := d.view()
	span := d.readSpan(m)
	it, want := from.NewIter(span), slices.Clone(m.within(span))
	for _, walk := range []func(func(key, value []byte) bool){it.All(), it.Backward()} {
		seen := 0
		for key, value := range walk {
			if got := (&record{key, value}); !got.equal(want.at(seen)) {
				d.t.Fatalf("record %d of a scan is %v; want %v", seen, got, want.at(seen))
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
	span := d.span(d.model, 400)
	d.note("  over %s", briefRange(span))
	it := d.tree.NewIter(span)
	before := slices.Clone(d.model.within(span))
	walk, direction := it.All(), 1
	if d.oneIn(2) {
		walk, direction = it.Backward(), -1
	}
	var seen, written model
	vanished := map[string]bool{}
	for key, value := range walk {
		seen = append(seen, &record{bytes.Clone(key), bytes.Clone(value)})
		if len(seen) > 500 {
			continue
		}
		target := pick(d.generator, bytes.Clone(key), bytes.Clone(key), d.key(before))
		if d.oneIn(2) {
			vanished[string(target)] = true
			d.write(single(edit{key: target}))
		} else {
			written = append(written, &record{target, d.value(target)})
			d.write(put(target, written[len(written)-1].value))
		}
	}
	must(d.t, errors.Join(it.Err(), it.Close()))
	if direction < 0 {
		slices.Reverse(seen)
	}
	d.checkLiveWalk(span, seen, before, written, vanished)
}

// checkLiveWalk holds a walk to the promise of an iterator on a tree that changes.
func (d *differential) checkLiveWalk(span bftree.Range, seen, before, written model, vanished map[string]bool) {
	for i, r := range seen {
		if i > 0 && bytes.Compare(seen[i-1].key, r.key) >= 0 {
			d.t.Fatalf("the walk gave %v and %v out of order", seen[i-1], r)
		}
		if index, _ := before.search(r.key); !r.equal(before.at(index)) && !slices.ContainsFunc(written, r.equal) {
			d.t.Fatalf("the walk gave %v, which the tree never held", r)
		}
	}
	if len(seen.within(span)) != len(seen) {
		d.t.Fatal("the walk left its range")
	}
	for _, r := range before {
		if _, found := seen.search(r.key); !found && !vanished[string(r.key)] {
			d.t.Fatalf("the walk skipped %v", r)
		}
	}
}
