package bftree

import (
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
)

// Bucket is a named key space, apart from the tree's own keys and from other buckets.
// It reads and writes through the Tree, Snapshot or Tx that it came from, and so sees the
// same moment, and commits in the same way. A bucket of a Snapshot refuses writes.
//
// A bucket needs no creating, and costs nothing while it is empty. To drop one, call
// DeleteRange with the zero Range.
type Bucket struct{ scope scope }

// Bucket returns the bucket of that name, which has 1 to 255 bytes of any value. A bad
// name is the error of each call on the bucket.
func (t *Tree) Bucket(name string) *Bucket { return &Bucket{t.scope.bucket(name)} }

// Bucket is [Tree.Bucket] at the moment of the snapshot. A write gives [ErrReadOnly].
func (s *Snapshot) Bucket(name string) *Bucket { return &Bucket{s.scope.bucket(name)} }

// Bucket is [Tree.Bucket] within the transaction.
func (tx *Tx) Bucket(name string) *Bucket { return &Bucket{tx.scope.bucket(name)} }

// Buckets returns the names of the buckets that hold a key, in order.
func (t *Tree) Buckets() ([]string, error) { return t.scope.tx.Buckets() }

// Buckets is [Tree.Buckets] at the moment of the snapshot.
func (s *Snapshot) Buckets() ([]string, error) { return s.scope.tx.Buckets() }

// Buckets is [Tree.Buckets] within the transaction.
func (tx *Tx) Buckets() ([]string, error) { return tx.scope.tx.Buckets() }

// Get is [Tree.Get] in the bucket.
func (b *Bucket) Get(key []byte) ([]byte, error) { return b.scope.get(key) }

// AppendGet is [Tree.AppendGet] in the bucket.
func (b *Bucket) AppendGet(dst, key []byte) ([]byte, error) { return b.scope.appendGet(dst, key) }

// GetMany is [Tree.GetMany] in the bucket. Through a Snapshot or a Tx, it reads one moment.
func (b *Bucket) GetMany(keys [][]byte) ([][]byte, error) { return b.scope.getMany(keys) }

// Stat is [Tree.Stat] in the bucket.
func (b *Bucket) Stat(key []byte) (Info, error) { return b.scope.stat(key) }

// Has is [Tree.Has] in the bucket.
func (b *Bucket) Has(key []byte) (bool, error) { return b.scope.has(key) }

// Count is [Tree.Count] in the bucket.
func (b *Bucket) Count(keys Range) (int64, error) { return b.scope.count(keys) }

// NewIter returns an iterator over keys of the bucket, on the terms of the NewIter of the Tree,
// Snapshot or Tx that the bucket came from.
func (b *Bucket) NewIter(keys Range) *Iter { return new(b.scope.newIter(keys)) }

// Put is [Tree.Put] in the bucket.
func (b *Bucket) Put(key, value []byte) error { return b.scope.write(record.Put, key, value) }

// PutExpiring is [Tree.PutExpiring] in the bucket.
func (b *Bucket) PutExpiring(key, value []byte, at time.Time) error {
	return b.scope.putExpiring(key, value, at)
}

// Delete is [Tree.Delete] in the bucket.
func (b *Bucket) Delete(key []byte) error { return b.scope.write(record.Delete, key, nil) }

// DeleteRange is [Tree.DeleteRange] in the bucket.
func (b *Bucket) DeleteRange(keys Range) error { return b.scope.deleteRange(keys) }

// emptyNameError matches ErrEmptyKey, but speaks of a bucket.
type emptyNameError struct{}

func (emptyNameError) Error() string {
	return "bftree: a bucket's name is empty, the minimum is 1 byte"
}

func (emptyNameError) Unwrap() error { return ErrEmptyKey }

// bucket returns the scope of a bucket, in the same transaction.
func (s scope) bucket(name string) scope {
	switch {
	case name == "":
		s.err = emptyNameError{}
	case len(name) > keyspace.MaxNameSize:
		s.err = fmt.Errorf("%w: a bucket's name of %d bytes, where the maximum is %d", ErrTooLarge, len(name), keyspace.MaxNameSize)
	default:
		s.space = keyspace.Bucket(name)
	}
	return s
}
