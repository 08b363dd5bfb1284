package enginetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// Key returns the key with the number i. Keys sort as their numbers do.
func Key(i int) []byte { return fmt.Appendf(nil, "key%06d", i) }

// Span returns the keys numbered from low up to, but not including, high.
func Span(low, high int) record.Span { return record.Span{Low: Key(low), High: Key(high)} }

// Put gives key i a value of size bytes, which differs from the key's last value.
func (f *Fixture) Put(i, size int) {
	key := Key(i)
	seed := crc32.ChecksumIEEE(append(Key(i), f.Model.Get(key)...))
	value := bytes.Repeat(fmt.Appendf(nil, "%08x", seed), size/8+1)[:size]
	_, err := f.Write(record.Op{Kind: record.Put, Key: key, Value: value})
	Must(f.t, err)
	f.Model.Put(key, value)
}

// Fill puts the keys numbered below count.
func (f *Fixture) Fill(count, size int) {
	for i := range count {
		f.Put(i, size)
	}
}

// Delete deletes key i.
func (f *Fixture) Delete(i int) {
	_, err := f.Write(record.Op{Kind: record.Delete, Key: Key(i)})
	Must(f.t, err)
	f.Model.Delete(Key(i))
}

// Get compares a key with the model, and returns the number of leaves that it read.
func (f *Fixture) Get(key []byte) (reads uint64) {
	before := f.File.LeafReads.Load()
	got, err := f.Live().Get(nil, key)
	want := f.Model.Get(key)
	rightError := want != nil && err == nil || want == nil && errors.Is(err, fault.ErrNotFound)
	if !rightError || !bytes.Equal(got, want) {
		f.t.Helper()
		f.t.Fatalf("%s is %.20q, want %.20q: %v", key, got, want, err)
	}
	return f.File.LeafReads.Load() - before
}

// MergeAll merges every dirty leaf whose node is in memory.
func (f *Fixture) MergeAll() { Must(f.t, f.Engine.MergeAll()) }

// WithLeaf calls use with the leaf for key i, latched exclusively.
func (f *Fixture) WithLeaf(i int, use func(*leaf.Leaf)) {
	var l leaf.Leaf
	Must(f.t, f.Tree.Latch(&l, Key(i), leaf.Exclusive))
	defer f.Tidy()
	defer l.Unlatch()
	use(&l)
}

// Snapshot returns a reader of the tree as it is now, which the caller closes, and a copy
// of the model.
func (f *Fixture) Snapshot() (*engine.Reader, model.Records) {
	r := new(engine.Reader)
	f.OpenReader(r)
	return r, slices.Clone(f.Model)
}

// Scan returns all records of r, and leaves the cache as it is.
func Scan(r *engine.Reader) (model.Records, error) {
	var records model.Records
	it := r.NewIter(record.Span{}, engine.Passing)
	defer it.Close()
	for it.Next() {
		records = append(records, &model.Record{Key: bytes.Clone(it.Key()), Value: append([]byte{}, it.Value()...)})
	}
	return records, it.Err()
}

// VerifyReader compares all records of r with want.
func (f *Fixture) VerifyReader(r *engine.Reader, want model.Records) {
	if got, err := Scan(r); err != nil || !got.Equal(want) {
		f.t.Helper()
		f.t.Fatalf("the scan gave %s: %v", got.Difference(want), err)
	}
}

// Check returns the findings of a check of the store.
func (f *Fixture) Check() error { return f.Store.Check(context.Background()) }

// Verify compares the live tree with the model, and checks its structure and its slots.
func (f *Fixture) Verify() {
	f.t.Helper()
	f.VerifyReader(f.Live(), f.Model)
	Must(f.t, f.Check())
}
