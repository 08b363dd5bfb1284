package bftree

import (
	"context"
	"io"

	"github.com/gobftree/go-bftree/internal/store"
)

// Snapshot is a tree as it was at one moment. It judges deadlines by the time of that moment. It is
// safe for concurrent use.
type Snapshot struct {
	scope scope
	store *store.Store
}

// Snapshot returns the tree as it is now, in time that does not depend on its size.
// Close the snapshot: until then, the space of what it sees cannot be reused.
func (t *Tree) Snapshot() (*Snapshot, error) {
	tx, err := t.transactions.Snapshot()
	if err != nil {
		return nil, err
	}
	return &Snapshot{t.scope.in(tx), t.store}, nil
}

// Get is [Tree.Get] at the moment of the snapshot.
func (s *Snapshot) Get(key []byte) ([]byte, error) { return s.scope.get(key) }

// AppendGet is [Tree.AppendGet] at the moment of the snapshot.
func (s *Snapshot) AppendGet(dst, key []byte) ([]byte, error) { return s.scope.appendGet(dst, key) }

// GetMany is [Tree.GetMany] at the moment of the snapshot.
func (s *Snapshot) GetMany(keys [][]byte) ([][]byte, error) { return s.scope.getMany(keys) }

// Stat is [Tree.Stat] at the moment of the snapshot.
func (s *Snapshot) Stat(key []byte) (Info, error) { return s.scope.stat(key) }

// Has is [Tree.Has] at the moment of the snapshot.
func (s *Snapshot) Has(key []byte) (bool, error) { return s.scope.has(key) }

// Count is [Tree.Count] at the moment of the snapshot.
func (s *Snapshot) Count(keys Range) (int64, error) { return s.scope.count(keys) }

// NewIter returns an iterator over keys as they were at the moment of the snapshot.
func (s *Snapshot) NewIter(keys Range) *Iter { return new(s.scope.newIter(keys)) }

// WriteTo writes the snapshot to w as the file of a packed store, which [OpenFile] opens. It
// takes bounded memory, and writers go on meanwhile. It verifies the checksum of all that it
// reads. Opening a copy that was cut short gives [ErrCorrupt].
func (s *Snapshot) WriteTo(w io.Writer) (int64, error) {
	return s.store.Stream(context.Background(), s.scope.tx, w)
}

// Close releases the snapshot. Later calls on it and its iterators give [ErrClosed].
// It may be called again, and after the Tree's Close.
func (s *Snapshot) Close() error {
	s.scope.tx.Rollback()
	return nil
}
