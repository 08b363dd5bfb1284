// Package datastore is an ipfs/go-datastore on a Bf-Tree, with batches, transactions, expiry,
// checks, disk usage and garbage collection.
//
// The tree's limits hold: a key has up to 1,024 bytes, a value up to 64 MiB, and a batch or a
// transaction up to 256 MiB. A longer key cannot be put, and is absent to every other call.
package datastore

import (
	"context"
	"errors"
	"sync"
	"time"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/gobftree/go-bftree/bftree"
)

// Datastore is an open store. It is safe for concurrent use.
type Datastore struct {
	calls
	tree *bftree.Tree
}

var _ interface {
	ds.Batching
	ds.TxnDatastore
	ds.TTLDatastore
	ds.CheckedDatastore
	ds.PersistentDatastore
	ds.GCDatastore
} = (*Datastore)(nil)

// Open opens the store in dir, as bftree.Open does. With nil options every write is durable when
// it returns. With bftree.AsyncLog, writes are far faster and Sync makes them durable.
func Open(dir string, opts *bftree.Options) (*Datastore, error) {
	tree, err := bftree.Open(dir, opts)
	if err != nil {
		return nil, err
	}
	return &Datastore{calls{tree}, tree}, nil
}

// Close makes all writes durable, and releases the store. Queries and transactions that are still
// open then fail. A second Close does nothing.
func (d *Datastore) Close() error {
	if err := d.tree.Close(); !errors.Is(err, bftree.ErrClosed) {
		return err
	}
	return nil
}

// Sync makes all writes durable, under any prefix.
func (d *Datastore) Sync(context.Context, ds.Key) error { return d.tree.Sync() }

// Check reads the whole store, and returns any damage.
func (d *Datastore) Check(ctx context.Context) error { return d.tree.Check(ctx) }

// CollectGarbage gives free space back to the file system. The store reuses it without that.
func (d *Datastore) CollectGarbage(ctx context.Context) error { return d.tree.Compact(ctx) }

// DiskUsage returns the size of the store's files.
func (d *Datastore) DiskUsage(context.Context) (uint64, error) {
	return uint64(d.tree.Stats().DiskBytes), nil
}

// Query reads the store as it is now. Close the results, or read them to their end.
func (d *Datastore) Query(ctx context.Context, q query.Query) (query.Results, error) {
	snapshot, err := d.tree.Snapshot()
	if err != nil {
		return nil, err
	}
	return runQuery(ctx, q, snapshot, new(sync.Mutex), snapshot.Close), nil
}

// SetTTL makes an existing key expire after ttl.
func (d *Datastore) SetTTL(ctx context.Context, key ds.Key, ttl time.Duration) error {
	return d.tree.Update(func(tx *bftree.Tx) error { return calls{tx}.setTTL(ctx, key, ttl) })
}

// Batch returns a batch, whose Commit is atomic.
func (d *Datastore) Batch(context.Context) (ds.Batch, error) { return &batch{tree: d.tree}, nil }

type batch struct {
	tree   *bftree.Tree
	mu     sync.Mutex
	writes bftree.Batch
}

func (b *batch) Put(_ context.Context, key ds.Key, value []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writes.Put(key.Bytes(), value)
	return nil
}

func (b *batch) Delete(_ context.Context, key ds.Key) error {
	if !storable(key) {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writes.Delete(key.Bytes())
	return nil
}

func (b *batch) Commit(context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	err := b.tree.Apply(&b.writes)
	if err == nil {
		b.writes.Reset()
	}
	return err
}
