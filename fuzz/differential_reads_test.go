package fuzz

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// anySource returns d.target or one of the snapshots, with what it should hold.
func (d *differential) anySource() (workload.Source, model.Contents) {
	if len(d.snapshots) == 0 || d.OneIn(2) {
		return d.target(), d.contents
	}
	index := d.IntN(len(d.snapshots))
	d.note("  from snapshot %d of %d", index, len(d.snapshots))
	return d.snapshots[index].Snapshot, d.snapshots[index].contents
}

// view is anySource for the present key space.
func (d *differential) view() (workload.Reader, model.Records) {
	from, c := d.anySource()
	return workload.ReaderOf(from, d.bucket), c[d.bucket]
}

func (d *differential) get(from workload.Reader, m model.Records, key []byte) {
	want := m.Get(key)
	if d.OneIn(8) {
		d.stat(from, m, key)
	}
	if d.OneIn(2) {
		got, err := workload.LookUp(from, key)
		if err != nil || !model.SameValue(got, want) {
			d.t.Fatalf("Get(%s) = %s, %v; want %s", model.Brief(key), model.Brief(got), err, model.Brief(want))
		}
		clear(got) // the caller owns it
		return
	}
	got, err := from.AppendGet([]byte("dst"), key)
	rightError := want != nil && err == nil || want == nil && errors.Is(err, bftree.ErrNotFound)
	if !rightError || !bytes.Equal(got, append([]byte("dst"), want...)) {
		d.t.Fatalf("AppendGet(dst, %s) = %s, %v; want dst and %s", model.Brief(key), model.Brief(got), err, model.Brief(want))
	}
}

func (d *differential) stat(from workload.Reader, m model.Records, key []byte) {
	var want []byte
	var expires time.Time
	if index, found := m.Search(key); found {
		want, expires = m[index].Value, m[index].Expires
	}
	info, err := from.Stat(key)
	if want == nil && !errors.Is(err, bftree.ErrNotFound) || want != nil && err != nil || info.Size != len(want) ||
		!info.Expires.Equal(expires) {
		d.t.Fatalf("Stat(%s) = %+v, %v; want that of %s", model.Brief(key), info, err, model.Brief(want))
	}
	if has, err := from.Has(key); err != nil || has != (want != nil) {
		d.t.Fatalf("Has(%s) = %t, %v", model.Brief(key), has, err)
	}
}

func (d *differential) count() {
	from, c := d.anySource()
	for range 4 {
		span := d.readSpan(c[d.bucket])
		want := len(c[d.bucket].Within(span))
		if got, err := workload.ReaderOf(from, d.bucket).Count(span); err != nil || got != int64(want) {
			d.t.Fatalf("Count = %d, %v; want %d", got, err, want)
		}
	}
	if names, err := from.Buckets(); err != nil || !slices.Equal(names, c.Buckets()) {
		d.t.Fatalf("Buckets = %x, %v; want %x", names, err, c.Buckets())
	}
}

func (d *differential) getSome() {
	from, m := d.view()
	near := d.neighbourhood(m)
	for range 1 + d.IntN(100) {
		d.get(from, m, d.Key(near))
	}
}

// getHotKeys reads a set of keys again and again, to draw it into the cache and the
// fast tier, and overwrites a few of them on the way.
func (d *differential) getHotKeys() {
	hot := make([][]byte, 1+d.IntN(400))
	for i := range hot {
		hot[i] = d.Key(d.model())
	}
	for range 5 * len(hot) {
		if d.OneIn(200) {
			d.spoilFastTier()
		}
		key := workload.Pick(d.Generator, hot...)
		if d.OneIn(30) && !d.options.ReadOnly {
			d.write(workload.Put(key, workload.Pick(d.Generator, d.Value(key), d.Value(key), nil)))
		}
		d.get(d.reader(), d.model(), key)
	}
}

// spoilFastTier damages the tier while it is in use, which must cost only speed.
func (d *differential) spoilFastTier() {
	if d.disk == nil {
		return
	}
	for _, name := range filesOf(d.disk, "/fast") {
		what, err := spoil(d.Generator, d.disk, name)
		must(d.t, err)
		d.note("  %s in %s", what, name)
	}
}

// getAbsentKeys asks a few leaves for keys that they lack, so that they get filters,
// and then puts such keys, which the filters must not hide.
func (d *differential) getAbsentKeys() {
	near := slices.Clone(d.model().Within(d.Span(d.model(), 200)))
	for i := 0; i < 300 && len(near) > 0; i++ {
		key := workload.Pick(d.Generator, near...).Key
		key = workload.Numbered(key[:min(len(key), bftree.MaxKeySize-4)], d.IntN(1<<30))
		if i > 150 && d.OneIn(4) && !d.options.ReadOnly {
			d.write(workload.Put(key, d.Value(key)))
			near = append(near, &model.Record{Key: key})
		}
		d.get(d.reader(), d.model(), key)
	}
	for _, r := range near {
		d.get(d.reader(), d.model(), r.Key)
	}
}

func (d *differential) getMany() {
	from, m := d.view()
	near := d.neighbourhood(m)
	keys := make([][]byte, d.IntN(workload.Pick(d.Generator, 4, 300)))
	for i := range keys {
		keys[i] = d.Key(near)
	}
	values, err := from.GetMany(keys)
	if err != nil || len(values) != len(keys) {
		d.t.Fatalf("GetMany of %d keys = %d values, %v", len(keys), len(values), err)
	}
	for i, key := range keys {
		if !model.SameValue(values[i], m.Get(key)) {
			d.t.Fatalf("GetMany: key %d, %s, is %s; want %s", i, model.Brief(key), model.Brief(values[i]), model.Brief(m.Get(key)))
		}
		clear(values[i])
	}
}

func (d *differential) readSpan(m model.Records) bftree.Range {
	key := d.Key(m)
	span := workload.Pick(d.Generator, bftree.Range{}, bftree.Prefix(key[:d.IntN(len(key)+1)]),
		bftree.Range{Start: key, End: d.Key(m)}, d.Span(m, 10), d.Span(m, 500), d.Span(m, 500))
	d.note("  over %s", model.BriefRange(span))
	return span
}
