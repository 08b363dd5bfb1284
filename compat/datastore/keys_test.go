package datastore_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/gobftree/go-bftree/bftree"
)

func keyOfSize(size int) ds.Key { return ds.NewKey(strings.Repeat("k", size-len("/"))) }

var (
	longestKey = keyOfSize(bftree.MaxKeySize)
	// unstorableKeys are those that the tree refuses. The zero Key has no bytes.
	unstorableKeys = []ds.Key{keyOfSize(bftree.MaxKeySize + 1), longestKey.ChildString("k"), keyOfSize(1 << 20), {}}
)

func wantAbsent(t *testing.T, from ds.Read, key ds.Key) {
	t.Helper()
	want(t, errorOf(from.Get(t.Context(), key)), ds.ErrNotFound)
	want(t, errorOf(from.(ds.TTL).GetExpiration(t.Context(), key)), ds.ErrNotFound)
	want(t, from.(ds.TTL).SetTTL(t.Context(), key, time.Hour), ds.ErrNotFound)
	if size, err := from.GetSize(t.Context(), key); size != -1 || !errors.Is(err, ds.ErrNotFound) {
		t.Errorf("GetSize gave %d, %v", size, err)
	}
	if found, err := from.Has(t.Context(), key); found || err != nil {
		t.Errorf("Has gave %v, %v", found, err)
	}
}

func TestAKeyThatCannotBeStoredIsAbsent(t *testing.T) {
	d, ctx := open(t, t.TempDir()), t.Context()
	want(t, d.Put(ctx, longestKey, nil), nil)
	want(t, d.Put(ctx, unstorableKeys[0], nil), bftree.ErrTooLarge)
	for _, from := range []ds.Read{d, begin(t, d, false), begin(t, d, true)} {
		for _, key := range unstorableKeys {
			wantAbsent(t, from, key)
		}
		for _, size := range []int{bftree.MaxKeySize - 1, bftree.MaxKeySize, bftree.MaxKeySize + 1, 1 << 20} {
			for _, order := range []query.Order{query.OrderByKey{}, query.OrderByKeyDescending{}} {
				if found := entries(t, from, query.Query{Prefix: keyOfSize(size).String(), Orders: []query.Order{order}}); len(found) != 0 {
					t.Errorf("found %d keys below a path of %d bytes", len(found), size)
				}
			}
		}
	}
}

func TestDeletingAKeyThatCannotBeStoredDoesNothing(t *testing.T) {
	d, ctx := open(t, t.TempDir()), t.Context()
	want(t, d.Put(ctx, longestKey, nil), nil)
	batch, err := d.Batch(ctx)
	want(t, err, nil)
	txn := begin(t, d, false)
	for _, key := range unstorableKeys {
		want(t, errors.Join(d.Delete(ctx, key), batch.Delete(ctx, key), txn.Delete(ctx, key)), nil)
	}
	want(t, errors.Join(batch.Put(ctx, keyA, nil), txn.Put(ctx, keyB, nil), batch.Commit(ctx), txn.Commit(ctx)), nil)
	if found := entries(t, d, query.Query{}); len(found) != 3 {
		t.Errorf("the store has %d keys, want 3", len(found))
	}
	want(t, errors.Join(batch.Delete(ctx, longestKey), batch.Commit(ctx)), nil)
	wantAbsent(t, d, longestKey)

	// Where any other Delete would fail, this one fails too.
	want(t, begin(t, d, true).Delete(ctx, unstorableKeys[0]), bftree.ErrReadOnly)
	want(t, txn.Delete(ctx, unstorableKeys[0]), bftree.ErrClosed)
	want(t, d.Close(), nil)
	want(t, d.Delete(ctx, unstorableKeys[0]), bftree.ErrClosed)
}
