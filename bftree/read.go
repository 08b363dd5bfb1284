package bftree

import (
	"fmt"

	"github.com/gobftree/go-bftree/internal/engine"
)

// Get returns the value of key, or [ErrNotFound]. The caller owns the result, which
// is not nil even if the value is empty.
func (t *Tree) Get(key []byte) ([]byte, error) { return get(t.engine.Live(), key) }

// AppendGet is Get that appends the value to dst, and so allocates nothing if dst
// has room. On an error it returns dst as it was.
func (t *Tree) AppendGet(dst, key []byte) ([]byte, error) {
	return appendGet(t.engine.Live(), dst, key)
}

// GetMany returns the value of each key, or nil for one that is absent. It reads
// the leaves of all cache misses together. Each key is read as by Get; to read all
// at one moment, use a Snapshot.
func (t *Tree) GetMany(keys [][]byte) ([][]byte, error) { return getMany(t.engine.Live(), keys) }

// NewIter returns an iterator over r. Keys come in order, each once, and among them
// is every key that is present for the whole walk. A write made meanwhile may or
// may not be seen; for one moment, iterate a Snapshot.
func (t *Tree) NewIter(r Range) *Iter { return newIter(t.engine.Live(), r) }

// Snapshot is a tree as it was at one moment. It is safe for concurrent use.
type Snapshot struct{ snapshot *engine.Snapshot }

// Snapshot returns the tree as it is now, in time that does not depend on its size.
// Close the snapshot: until then, the space of what it sees cannot be reused.
func (t *Tree) Snapshot() (*Snapshot, error) {
	s, err := t.engine.Snapshot()
	if err != nil {
		return nil, err
	}
	return &Snapshot{s}, nil
}

// Get is [Tree.Get] at the moment of the snapshot.
func (s *Snapshot) Get(key []byte) ([]byte, error) { return get(&s.snapshot.Reader, key) }

// AppendGet is [Tree.AppendGet] at the moment of the snapshot.
func (s *Snapshot) AppendGet(dst, key []byte) ([]byte, error) {
	return appendGet(&s.snapshot.Reader, dst, key)
}

// GetMany is [Tree.GetMany] at the moment of the snapshot.
func (s *Snapshot) GetMany(keys [][]byte) ([][]byte, error) { return getMany(&s.snapshot.Reader, keys) }

// NewIter returns an iterator over r at the moment of the snapshot.
func (s *Snapshot) NewIter(r Range) *Iter { return newIter(&s.snapshot.Reader, r) }

// Close releases the snapshot. Closing it again does nothing.
func (s *Snapshot) Close() error { return s.snapshot.Close() }

func get(r *engine.Reader, key []byte) ([]byte, error) {
	value, err := appendGet(r, []byte{}, key)
	if err != nil {
		return nil, err
	}
	return value, nil
}

func appendGet(r *engine.Reader, dst, key []byte) ([]byte, error) {
	if err := checkKey(key); err != nil {
		return dst, err
	}
	return r.Get(dst, key)
}

func getMany(r *engine.Reader, keys [][]byte) ([][]byte, error) {
	for i, key := range keys {
		if err := checkKey(key); err != nil {
			return nil, fmt.Errorf("%w (at index %d)", err, i)
		}
	}
	return r.GetMany(keys)
}
