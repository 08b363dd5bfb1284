package bftree_test

import (
	"bytes"
	"errors"
	"iter"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// source is a Tree, a Snapshot, a Tx or a Bucket.
type source interface {
	Get(key []byte) ([]byte, error)
	AppendGet(dst, key []byte) ([]byte, error)
	GetMany(keys [][]byte) ([][]byte, error)
	NewIter(r bftree.Range) *bftree.Iter
}

// recordsOf returns a model from its arguments: a key, its value, the next key, and so on.
func recordsOf(keysAndValues ...string) model.Records {
	var records model.Records
	for pair := range slices.Chunk(keysAndValues, 2) {
		records.Put([]byte(pair[0]), []byte(pair[1]))
	}
	return records
}

// verifyRecords checks that from holds just the records of want, in both directions and by key.
func verifyRecords(t *testing.T, want model.Records, from source) {
	t.Helper()
	inOrder := slices.Clone(want)
	it := from.NewIter(bftree.Range{})
	for _, walk := range []iter.Seq2[[]byte, []byte]{it.All(), it.Backward()} {
		seen := 0
		for key, value := range walk {
			if !inOrder.At(seen).Equal(&model.Record{Key: key, Value: value}) {
				t.Fatalf("record %d of the walk is %s=%s; want %v", seen, model.Brief(key), model.Brief(value), inOrder.At(seen))
			}
			seen++
		}
		if seen != len(want) {
			t.Fatalf("walked %d of %d keys: %v", seen, len(want), it.Err())
		}
		slices.Reverse(inOrder)
	}
	require(t, it.Close())
	for i := 0; i < len(want); i += 1 + len(want)/500 {
		verifyKey(t, want, from, want[i].Key)
	}
}

// verifyKey checks that Get gives the value that key has in want, or ErrNotFound if it has none.
func verifyKey(t *testing.T, want model.Records, from source, key []byte) {
	t.Helper()
	value := want.Get(key)
	got, err := from.Get(key)
	rightError := value != nil && err == nil || value == nil && errors.Is(err, bftree.ErrNotFound)
	if !rightError || !bytes.Equal(got, value) {
		t.Fatalf("Get(%q) = %.20q, %v; want %.20q, present: %t", key, got, err, value, value != nil)
	}
}
