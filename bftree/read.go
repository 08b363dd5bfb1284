package bftree

import "time"

// Get returns the value of key, or [ErrNotFound]. The caller owns the result, which
// is not nil even if the value is empty.
func (t *Tree) Get(key []byte) ([]byte, error) { return t.scope.get(key) }

// AppendGet is Get that appends the value to dst, and so allocates nothing if dst
// has room. On an error it returns dst as it was.
func (t *Tree) AppendGet(dst, key []byte) ([]byte, error) { return t.scope.appendGet(dst, key) }

// GetMany returns the value of each key, or nil for one that is absent. It reads the leaves of
// all cache misses together. Each key is read as by Get; to read all at one moment, use [Tree.View].
func (t *Tree) GetMany(keys [][]byte) ([][]byte, error) { return t.scope.getMany(keys) }

// Info describes a value.
type Info struct {
	Size    int       // of the value, as Get returns it
	Expires time.Time // zero for never
}

// Stat describes the value of key, or gives [ErrNotFound]. It does not read a large value.
func (t *Tree) Stat(key []byte) (Info, error) { return t.scope.stat(key) }

// Has reports whether key is present. It does not read a large value.
func (t *Tree) Has(key []byte) (bool, error) { return t.scope.has(key) }

// Count returns the exact number of keys in keys, at one moment. It reads only the
// leaves at the two ends of the range, and those with writes that are not merged yet.
// It also looks up the keys that have expired and are not removed yet.
func (t *Tree) Count(keys Range) (int64, error) { return t.scope.count(keys) }

// NewIter returns an iterator over keys. They come in order, each once. Every key that is present
// for the whole walk is among them, and a write made meanwhile may or may not be seen.
func (t *Tree) NewIter(keys Range) *Iter { return new(t.scope.newIter(keys)) }
