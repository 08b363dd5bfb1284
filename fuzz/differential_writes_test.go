package fuzz

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// write writes to the present key space.
func (d *differential) write(w workload.Write) { d.writeAcross(w.In(d.bucket)) }

// writeAcross writes to the key spaces that the edits name.
func (d *differential) writeAcross(w workload.Write) {
	var err error
	if d.tx != nil {
		err = w.Stage(d.tx)
	} else {
		err = w.Run(d.tree)
	}
	if err != nil {
		d.t.Fatalf("%v: %v", w, err)
	}
	d.contents.Apply(w.Made()...)
}

// neighbourhood returns a copy of some adjacent records, or of all of them, to draw
// keys from.
func (d *differential) neighbourhood(m model.Records) model.Records {
	if d.OneIn(2) {
		m = m.Within(d.Span(m, 30))
	}
	return slices.Clone(m)
}

func (d *differential) writeSome() {
	near := d.neighbourhood(d.model())
	for range 1 + d.IntN(60) {
		w := d.Write(near)
		if w.Method == workload.ByCompareAndSwap {
			w.Swaps = model.SameValue(w.Old, d.model().Get(w.Edits[0].Key))
		}
		d.write(w)
		if len(w.Edits) > 0 && w.Edits[0].Span == nil && d.OneIn(4) {
			d.get(d.reader(), d.model(), w.Edits[0].Key)
		}
	}
}

// grow puts new keys one by one: at random, ascending or descending.
func (d *differential) grow() {
	edits := d.Fill(d.IntN(workload.SmallestCache), 1500).Edits
	if d.OneIn(3) {
		edits = workload.Load(model.Records{}.After(edits...)).Edits
		if d.OneIn(2) {
			slices.Reverse(edits)
		}
	}
	for _, e := range edits {
		d.write(workload.Single(e))
	}
}

// rewrite gives a long run of records new values, often under a new snapshot.
func (d *differential) rewrite() {
	if d.OneIn(2) {
		d.takeSnapshot()
	}
	for _, r := range slices.Clone(d.model().Within(d.Span(d.model(), 3000))) {
		d.write(workload.Put(r.Key, d.Value(r.Key)))
	}
}

// advanceQueue appends ascending keys and deletes the oldest.
func (d *differential) advanceQueue() {
	prefix := []byte("queue")
	for range d.IntN(400) {
		d.queueEnd++
		d.write(workload.Put(workload.Numbered(prefix, d.queueEnd), d.Value(prefix)))
	}
	queue := d.model().Within(bftree.Prefix(prefix))
	d.deleteRecords(slices.Clone(queue[:d.IntN(len(queue)+1)]))
	it := d.reader().NewIter(bftree.Prefix(prefix))
	d.wantAt(it, "First", it.First(), d.model().Within(bftree.Prefix(prefix)).At(0))
	must(d.t, it.Close())
}

// deleteRecords removes adjacent records as a range, in a batch or one by one. The
// last two may leave a few behind, and so leaves that are almost empty.
func (d *differential) deleteRecords(doomed model.Records) {
	if len(doomed) > 0 && d.OneIn(3) {
		d.write(workload.Single(model.Edit{Span: &model.Range{Start: doomed[0].Key, End: doomed[len(doomed)-1].Key}}))
		return
	}
	batch, together, spareOneIn := workload.Write{Method: workload.ByApply}, d.OneIn(3), workload.Pick(d.Generator, 20, 1<<30)
	for _, r := range doomed {
		switch {
		case d.OneIn(spareOneIn):
		case together:
			batch.Edits = append(batch.Edits, model.Edit{Key: r.Key})
		default:
			d.write(workload.Single(model.Edit{Key: r.Key}))
		}
	}
	d.write(batch)
}

func (d *differential) deleteMany() {
	d.deleteRecords(slices.Clone(d.model().Within(d.Span(d.model(), 2*len(d.model())))))
}

func (d *differential) putLargeValue() {
	key := d.Key(d.model())
	d.write(workload.Put(key, workload.Pick(d.Generator, d.LargeValue(), d.LargeValue(), d.Bytes(d.IntN(3*workload.SmallestCache)))))
	d.get(d.reader(), d.model(), key)
}

func (d *differential) applyHugeBatch() {
	w := d.Fill(2*workload.SmallestCache, 2000)
	w.Edits = append(w.Edits, d.Batch(d.model(), 200).Edits...)
	d.write(w)
}

func (d *differential) bulkLoad() {
	w := workload.Load(d.contents[model.Own].After(d.Fill(d.IntN(2*workload.SmallestCache), 2000).Made()...))
	if len(w.Edits) > 0 && !d.contents.Equal(nil) && w.Run(d.tree) == nil {
		d.t.Fatal("BulkLoad accepted a tree that is not empty")
	}
	d.writeAcross(workload.Erase(d.contents))
	if len(w.Edits) > 1 && d.OneIn(3) {
		unsorted := workload.Write{Method: workload.ByBulkLoad, Edits: append(slices.Clone(w.Edits), workload.Pick(d.Generator, w.Edits...))}
		if unsorted.Run(d.tree) == nil {
			d.t.Fatal("BulkLoad accepted keys out of order")
		}
		d.audit()
	}
	d.writeAcross(w)
}

// putBetweenLongFences fills three buckets with long names and keys, and then leaves one
// record in the middle one. The fences of its leaf share little, and are so long that
// the record does not fit between them.
func (d *differential) putBetweenLongFences() {
	key := func(n int) []byte { return workload.Numbered(workload.Noise[:bftree.MaxKeySize-4], n) }
	names := []string{strings.Repeat("a", 255), strings.Repeat("b", 255), strings.Repeat("c", 255)}
	for _, name := range []string{names[0], names[2]} {
		for n := range 30 {
			d.writeAcross(workload.Put(key(n), d.Bytes(600)).In(name))
		}
	}
	d.writeAcross(workload.Single(model.Edit{Bucket: names[0], Span: &model.Range{Start: key(15)}}))
	d.writeAcross(workload.Single(model.Edit{Bucket: names[2], Span: &model.Range{End: key(15)}}))
	d.writeAcross(workload.Put(key(0), d.Bytes(500+d.IntN(200))).In(names[1]))
	d.compact()
	d.audit()
}

// writeWhileReadsFail may leave a commit that shows but is not in the leaves yet. The
// actions that follow then read through it, until one of them completes it.
func (d *differential) writeWhileReadsFail() {
	if d.disk == nil || d.options.InMemory {
		return
	}
	if d.OneIn(2) { // A cold cache makes a read likely.
		d.close()
		d.open(d.drawOptions())
	}
	span := d.Span(d.model(), 50)
	w := workload.Write{Method: workload.ByApply, Edits: append(d.Batch(d.model(), 30).Edits, model.Edit{Span: &span})}.In(d.bucket)
	w.Edits = append(w.Edits, d.Batch(d.model(), 10).In(d.bucket).Edits...)
	d.disk.FailMatching(isRead)
	err := w.Run(d.tree)
	if d.disk.Heal(); err == nil {
		d.contents.Apply(w.Made()...)
		return
	}
	wantError(d.t, "a write while reads fail", err, simdisk.ErrInjected)
	found, err := workload.Identify(d.tree, d.contents, d.contents.After(w.Made()...))
	if must(d.t, err); !found.Equal(d.contents) {
		d.reached.add("failed write that shows", 1)
	}
	d.contents = found
	d.runSome(reads)
}

func (d *differential) compact() {
	ctx, cancel := context.WithCancel(d.t.Context())
	defer cancel()
	if d.OneIn(4) {
		go cancel()
	}
	if err := d.tree.Compact(ctx); err != nil && (ctx.Err() == nil || !errors.Is(err, context.Canceled)) {
		d.t.Fatal(err)
	}
}

// misuse sends writes that must be refused whole.
func (d *differential) misuse() {
	for want, key := range map[error][]byte{bftree.ErrEmptyKey: {}, bftree.ErrTooLarge: workload.Noise[:bftree.MaxKeySize+1]} {
		wantError(d.t, "Put", d.tree.Put(key, nil), want)
		spoiled := d.Batch(d.model(), 5)
		spoiled.Edits = append(spoiled.Edits, model.Edit{Key: key, Value: key})
		wantError(d.t, "Apply", spoiled.Run(d.tree), want)
	}
	d.audit()
}
