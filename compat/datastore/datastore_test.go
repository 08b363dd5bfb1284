package datastore_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	dstest "github.com/ipfs/go-datastore/test"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/compat/datastore"
)

var keyA, keyB = ds.NewKey("/dir/a"), ds.NewKey("/dir/b")

func want(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got the error %v, want %v", err, target)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func open(t *testing.T, dir string) *datastore.Datastore {
	t.Helper()
	d, err := datastore.Open(dir, &bftree.Options{Durability: bftree.AsyncLog})
	want(t, err, nil)
	t.Cleanup(func() { want(t, d.Close(), nil) })
	return d
}

func begin(t *testing.T, d *datastore.Datastore, readOnly bool) ds.Txn {
	t.Helper()
	txn, err := d.NewTransaction(t.Context(), readOnly)
	want(t, err, nil)
	return txn
}

func entries(t *testing.T, from ds.Read, q query.Query) (all []query.Entry) {
	t.Helper()
	for entry, err := range ds.QueryIter(t.Context(), from, q) {
		want(t, err, nil)
		all = append(all, entry)
	}
	return all
}

func TestSuiteOfGoDatastore(t *testing.T) { dstest.SubtestAll(t, open(t, t.TempDir())) }

// txnStore passes a transaction off as a datastore.
type txnStore struct{ ds.Txn }

func (txnStore) Sync(context.Context, ds.Key) error { return nil }
func (txnStore) Close() error                       { return nil }

func TestSuiteInsideATransaction(t *testing.T) {
	dstest.SubtestAll(t, txnStore{begin(t, open(t, t.TempDir()), false)})
}

func TestTransactionsAreIsolatedAndConflict(t *testing.T) {
	d, ctx := open(t, t.TempDir()), t.Context()
	reader, first, second := begin(t, d, true), begin(t, d, false), begin(t, d, false)
	want(t, reader.Put(ctx, keyA, nil), bftree.ErrReadOnly)
	if found := entries(t, second, query.Query{Prefix: "/dir"}); len(found) != 0 {
		t.Fatalf("found %v", found)
	}
	want(t, errors.Join(first.Put(ctx, keyA, []byte("1")), second.Put(ctx, keyB, []byte("2"))), nil)
	want(t, errorOf(d.Get(ctx, keyA)), ds.ErrNotFound)
	want(t, first.Commit(ctx), nil)
	first.Discard(ctx)
	want(t, second.Commit(ctx), bftree.ErrConflict)
	want(t, errorOf(d.Get(ctx, keyA)), nil)
	want(t, errorOf(d.Get(ctx, keyB)), ds.ErrNotFound)
	want(t, errorOf(reader.Get(ctx, keyA)), ds.ErrNotFound)
	reader.Discard(ctx)
	want(t, errorOf(reader.Get(ctx, keyA)), bftree.ErrClosed)
}

func TestATransactionMayWriteWhileItsQueryRuns(t *testing.T) {
	d, ctx := open(t, t.TempDir()), t.Context()
	for i := range 500 {
		want(t, d.Put(ctx, keyA.ChildString(strconv.Itoa(i)), nil), nil)
	}
	txn := begin(t, d, false)
	for entry, err := range ds.QueryIter(ctx, txn, query.Query{KeysOnly: true, ReturnsSizes: true}) {
		want(t, errors.Join(err, txn.Delete(ctx, ds.RawKey(entry.Key))), nil)
	}
	if want(t, txn.Commit(ctx), nil); len(entries(t, d, query.Query{})) != 0 {
		t.Error("keys are left")
	}
}

func TestKeysExpire(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		d, ctx, deadline := open(t, dir), t.Context(), time.Now().Add(time.Hour)
		want(t, d.SetTTL(ctx, keyA, time.Hour), ds.ErrNotFound)
		want(t, errors.Join(d.PutWithTTL(ctx, keyA, []byte("a"), time.Minute), d.SetTTL(ctx, keyA, time.Hour)), nil)
		want(t, errors.Join(d.PutWithTTL(ctx, keyB, []byte("b"), time.Minute), d.Close()), nil)
		d = open(t, dir)
		time.Sleep(time.Minute)
		want(t, errorOf(d.GetExpiration(ctx, keyB)), ds.ErrNotFound)
		at, err := d.GetExpiration(ctx, keyA)
		found := entries(t, d, query.Query{ReturnExpirations: true})
		if !at.Equal(deadline) || len(found) != 1 || !found[0].Expiration.Equal(deadline) || string(found[0].Value) != "a" {
			t.Errorf("the deadline is %v, %v, and a query finds %v", at, err, found)
		}
		time.Sleep(time.Hour)
		want(t, errorOf(d.Get(ctx, keyA)), ds.ErrNotFound)
	})
}

func TestAQueryEndsWithItsContextOrTheStore(t *testing.T) {
	d := open(t, t.TempDir())
	want(t, d.Put(t.Context(), keyA, nil), nil)
	ctx, cancel := context.WithCancel(t.Context())
	cancelled, err := d.Query(ctx, query.Query{})
	want(t, err, nil)
	cancel()
	want(t, errorOf(cancelled.Rest()), context.Canceled)
	late, err := d.Query(t.Context(), query.Query{})
	want(t, errors.Join(err, d.Close()), nil)
	want(t, errorOf(late.Rest()), bftree.ErrClosed)
}

func TestUsageShrinksAndCheckFindsDamage(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	d, value := open(t, dir), slices.Repeat([]byte("value"), 1<<20)
	want(t, errors.Join(d.Put(ctx, keyA, value[:50_000]), d.Put(ctx, keyB, value), d.Sync(ctx, keyB)), nil)
	full, _ := d.DiskUsage(ctx)
	want(t, errors.Join(d.Delete(ctx, keyB), d.CollectGarbage(ctx), d.Check(ctx), d.Close()), nil)
	d = open(t, dir)
	if small, _ := d.DiskUsage(ctx); full < uint64(len(value)) || small > full/2 {
		t.Errorf("the usage went from %d to %d", full, small)
	}
	want(t, d.Close(), nil)
	path := filepath.Join(dir, "bftree.db")
	file, err := os.ReadFile(path)
	want(t, errors.Join(err, os.WriteFile(path, []byte(strings.ReplaceAll(string(file), "valuevalue", "valueValue")), 0o600)), nil)
	want(t, open(t, dir).Check(ctx), bftree.ErrCorrupt)
}
