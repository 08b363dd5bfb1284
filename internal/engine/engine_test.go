package engine_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

func TestWritesNameTheirOutcome(t *testing.T) {
	f := enginetest.Cold(t, 100, enginetest.Options{})
	key := enginetest.Key(5)
	old, put := f.Model.Get(key), record.Op{Kind: record.Put, Key: key, Value: []byte("new")}
	swap := func(op record.Op, old []byte, want engine.Outcome) {
		t.Helper()
		if got, err := f.CompareAndSwap(op, old); got != want || err != nil {
			t.Fatalf("got the outcome %d, want %d: %v", got, want, err)
		}
	}
	swap(put, nil, engine.Unmatched)
	swap(put, old[1:], engine.Unmatched)
	intent := new(commit.Intent)
	intent.Writes.Add(put)
	f.Commits.Enqueue(intent)
	swap(put, old, engine.Blocked)
	f.Put(6, 10) // The commit has no claim on this key.
	f.Commits.Release(intent)
	f.Verify()

	swap(record.Op{Kind: record.Delete, Key: key}, old, engine.Applied)
	swap(put, []byte{}, engine.Unmatched)
	swap(put, nil, engine.Applied)
	f.Model.Put(key, put.Value)
	f.Verify()
}

func TestCountReadsOnlyTheEndsAndBlindWrites(t *testing.T) {
	f := enginetest.Cold(t, 1000, enginetest.Options{})
	count := func(r *engine.Reader, want int64, maxReads uint64) {
		t.Helper()
		before := f.File.LeafReads.Load()
		if got, err := r.Count(enginetest.Span(10, 990)); got != want || err != nil || f.File.LeafReads.Load()-before > maxReads {
			t.Errorf("counted %d in %d reads, want %d in %d: %v", got, f.File.LeafReads.Load()-before, want, maxReads, err)
		}
	}
	count(f.Live(), 980, 2)
	snapshot, _ := f.Snapshot()
	defer snapshot.Close()
	f.Put(300, 10)
	f.Delete(600)
	count(f.Live(), 979, 4)
	count(snapshot, 980, 4)
}

func TestFirstChangeTellsWrittenKeysFromTheirNeighbours(t *testing.T) {
	f := enginetest.Cold(t, 1000, enginetest.Options{})
	f.Verify() // A leaf that is loaded after the cut has no undo records.
	snapshot, _ := f.Snapshot()
	want := func(span record.Span, want cut.Change, key int) {
		t.Helper()
		change, err := snapshot.FirstChange(span)
		part, got := record.Span{}, cut.Unchanged
		if change != nil {
			part, got = change.Keys, map[bool]cut.Change{true: cut.Written, false: cut.Unknown}[change.Certain]
		}
		if got != want || err != nil || want != cut.Unchanged && (!part.Contains(enginetest.Key(key)) || !span.Covers(part)) {
			t.Errorf("%q: got %d in %q, want %d at key %d: %v", span, got, part, want, key, err)
		}
	}
	want(record.Span{}, cut.Unchanged, 0)
	f.Put(300, 10)
	f.Delete(600)
	want(record.Span{}, cut.Written, 300)
	want(enginetest.Span(301, 601), cut.Written, 600)
	want(enginetest.Span(301, 600), cut.Unchanged, 0)
	f.MergeAll()
	want(enginetest.Span(300, 301), cut.Unknown, 300)
	snapshot.Close()
	if _, err := snapshot.FirstChange(record.Span{}); !errors.Is(err, fault.ErrClosed) {
		t.Errorf("a closed reader gave %v", err)
	}
}

func deleteRange(t *testing.T, f *enginetest.Fixture, doomed record.Span) {
	enginetest.Must(t, f.Install(record.Op{Kind: record.DeleteRange, Key: doomed.Low, Value: doomed.High}))
	f.Model = slices.DeleteFunc(f.Model, func(r *model.Record) bool { return doomed.Contains(r.Key) })
}

func TestDeleteRangeEmptiesInnerLeavesUnread(t *testing.T) {
	f := enginetest.Cold(t, 3000, enginetest.Options{})
	snapshot, before := f.Snapshot()
	defer snapshot.Close()
	deleteRange(t, f, enginetest.Span(10, 2990))
	if reads, leaves := f.File.LeafReads.Load(), f.Counters.Leaves.Load(); reads > 6 || leaves > 3 {
		t.Errorf("%d leaves were read, and %d are left", reads, leaves)
	}
	f.Verify()
	f.VerifyReader(snapshot, before)
}

func TestDeleteRangeFreesLargeValues(t *testing.T) {
	f := enginetest.Cold(t, 300, enginetest.Options{})
	f.Put(150, 10_000)
	f.MergeAll()
	if deleteRange(t, f, enginetest.Span(10, 290)); f.Counters.ValueSlots.Load() != 0 {
		t.Errorf("%d slots of values are left", f.Counters.ValueSlots.Load())
	}
	f.Verify()
}
