package fuzz

import (
	"context"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
)

func (d *differential) write(w write) {
	if err := w.run(d.tree); err != nil {
		d.t.Fatalf("%v: %v", w, err)
	}
	d.model.apply(w)
}

// neighbourhood returns a copy of some adjacent records, or of all of them, to draw
// keys from.
func (d *differential) neighbourhood(m model) model {
	if d.oneIn(2) {
		m = m.within(d.span(m, 30))
	}
	return slices.Clone(m)
}

func (d *differential) writeSome() {
	near := d.neighbourhood(d.model)
	for range 1 + d.IntN(60) {
		w := d.generator.write(near)
		if w.method == byCompareAndSwap {
			w.swaps = sameValue(w.old, d.model.get(w.edits[0].key))
		}
		d.write(w)
		if len(w.edits) > 0 && w.edits[0].span == nil && d.oneIn(4) {
			d.get(d.tree, d.model, w.edits[0].key)
		}
	}
}

// grow puts new keys one by one: at random, ascending or descending.
func (d *differential) grow() {
	edits := d.fill(d.IntN(smallestCache), 1500).edits
	if d.oneIn(3) {
		edits = model{}.after(write{edits: edits}).load().edits
		if d.oneIn(2) {
			slices.Reverse(edits)
		}
	}
	for _, e := range edits {
		d.write(single(e))
	}
}

// rewrite gives a long run of records new values, often under a new snapshot.
func (d *differential) rewrite() {
	if d.oneIn(2) {
		d.takeSnapshot()
	}
	for _, r := range slices.Clone(d.model.within(d.span(d.model, 3000))) {
		d.write(put(r.key, d.value(r.key)))
	}
}

// advanceQueue appends ascending keys and deletes the oldest.
func (d *differential) advanceQueue() {
	prefix := []byte("queue")
	for range d.IntN(400) {
		d.queueEnd++
		d.write(put(numbered(prefix, d.queueEnd), d.value(prefix)))
	}
	queue := d.model.within(bftree.Prefix(prefix))
	d.deleteRecords(slices.Clone(queue[:d.IntN(len(queue)+1)]))
	it := d.tree.NewIter(bftree.Prefix(prefix))
	d.wantAt(it, "First", it.First(), d.model.within(bftree.Prefix(prefix)).at(0))
	must(d.t, it.Close())
}

// deleteRecords removes adjacent records as a range, in a batch or one by one. The
// last two may leave a few behind, and so leaves that are almost empty.
func (d *differential) deleteRecords(doomed model) {
	if len(doomed) > 0 && d.oneIn(3) {
		d.write(single(edit{span: &bftree.Range{Start: doomed[0].key, End: doomed[len(doomed)-1].key}}))
		return
	}
	batch, together, spareOneIn := write{method: byApply}, d.oneIn(3), pick(d.generator, 20, 1<<30)
	for _, r := range doomed {
		switch {
		case d.oneIn(spareOneIn):
		case together:
			batch.edits = append(batch.edits, edit{key: r.key})
		default:
			d.write(single(edit{key: r.key}))
		}
	}
	d.write(batch)
}

func (d *differential) deleteMany() {
	d.deleteRecords(slices.Clone(d.model.within(d.span(d.model, 2*len(d.model)))))
}

func (d *differential) putLargeValue() {
	key := d.key(d.model)
	d.write(put(key, pick(d.generator, d.largeValue(), d.largeValue(), d.bytes(d.IntN(3*smallestCache)))))
	d.get(d.tree, d.model, key)
}

func (d *differential) applyHugeBatch() {
	w := d.fill(2*smallestCache, 2000)
	w.edits = append(w.edits, d.batch(d.model, 200).edits...)
	d.write(w)
}

func (d *differential) bulkLoad() {
	w := d.model.after(d.fill(d.IntN(2*smallestCache), 2000)).load()
	if len(d.model) > 0 && w.run(d.tree) == nil {
		d.t.Fatal("BulkLoad accepted a tree that is not empty")
	}
	d.write(single(edit{span: &bftree.Range{}}))
	if len(w.edits) > 1 && d.oneIn(3) {
		unsorted := write{method: byBulkLoad, edits: append(slices.Clone(w.edits), pick(d.generator, w.edits...))}
		if unsorted.run(d.tree) == nil {
			d.t.Fatal("BulkLoad accepted keys out of order")
		}
		d.audit()
	}
	d.write(w)
}

func (d *differential) compact() {
	ctx, cancel := context.WithCancel(d.t.Context())
	defer cancel()
	if d.oneIn(4) {
		go cancel()
	}
	if err := d.tree.Compact(ctx); err != nil && (ctx.Err() == nil || !errors.Is(err, context.Canceled)) {
		d.t.Fatal(err)
	}
}

// misuse sends writes that must be refused whole.
func (d *differential) misuse() {
	for want, key := range map[error][]byte{bftree.ErrEmptyKey: {}, bftree.ErrTooLarge: noise[:bftree.MaxKeySize+1]} {
		wantError(d.t, "Put", d.tree.Put(key, nil), want)
		spoiled := d.batch(d.model, 5)
		spoiled.edits = append(spoiled.edits, edit{key: key, value: key})
		wantError(d.t, "Apply", spoiled.run(d.tree), want)
	}
	d.audit()
}
