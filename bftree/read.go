package bftree

import (
	"errors"
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/internal/keyspace"
	"github.com/gobftree/go-bftree/internal/txn"
)

// reader gives Tree, Snapshot, Tx and Bucket their reads.
type reader struct {
	tx    *txn.Tx
	space keyspace.Space
	err   error // of a bucket's name
}

// keyBuffer holds most stored keys without an allocation.
type keyBuffer [128]byte

func (r *reader) check(key []byte) error {
	if r.err != nil {
		return r.err
	}
	return checkKey(key)
}

// Get returns the value of key, or [ErrNotFound]. The caller owns the result, which
// is not nil even if the value is empty.
func (r *reader) Get(key []byte) ([]byte, error) {
	value, err := r.AppendGet([]byte{}, key)
	if err != nil {
		return nil, err
	}
	return value, nil
}

// AppendGet is Get that appends the value to dst, and so allocates nothing if dst
// has room. On an error it returns dst as it was.
func (r *reader) AppendGet(dst, key []byte) ([]byte, error) {
	if err := r.check(key); err != nil {
		return dst, err
	}
	if r.space.AsIs(key) {
		return r.tx.Get(dst, key)
	}
	var buffer keyBuffer
	return r.tx.Get(dst, r.space.Encode(buffer[:], key))
}

// GetMany returns the value of each key, or nil for one that is absent. It reads
// the leaves of all cache misses together. On a Tree each key is read as by Get; to
// read all at one moment, use [Tree.View].
func (r *reader) GetMany(keys [][]byte) ([][]byte, error) {
	if r.err != nil {
		return nil, r.err
	}
	stored := make([][]byte, len(keys))
	for i, key := range keys {
		if err := checkKey(key); err != nil {
			return nil, fmt.Errorf("%w (at index %d)", err, i)
		}
		stored[i] = r.space.Encode(nil, key)
	}
	return r.tx.GetMany(stored)
}

// Info describes a value.
type Info struct {
	Size    int       // of the value, as Get returns it
	Expires time.Time // zero for never
}

// Stat describes the value of key, or gives [ErrNotFound]. It does not read a large
// value.
func (r *reader) Stat(key []byte) (Info, error) {
	if err := r.check(key); err != nil {
		return Info{}, err
	}
	var buffer keyBuffer
	info, err := r.tx.Stat(r.space.Encode(buffer[:], key))
	return Info(info), err
}

// Has reports whether key is present. It does not read a large value.
func (r *reader) Has(key []byte) (bool, error) {
	_, err := r.Stat(key)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Count returns the exact number of keys in keys, at one moment. It reads only the
// leaves at the two ends of the range, and those with writes that are not merged yet.
// It also looks up the keys that have expired and are not removed yet.
func (r *reader) Count(keys Range) (int64, error) {
	if r.err != nil {
		return 0, r.err
	}
	span, _ := keys.stored(r.space)
	return r.tx.Count(span)
}

// NewIter returns an iterator over keys. They come in order, each once.
//
// On a Tree, every key that is present for the whole walk is among them, and a write
// made meanwhile may or may not be seen. A Snapshot or a Tx shows its one moment, and a
// Tx also its own writes, even those made during the walk.
func (r *reader) NewIter(keys Range) *Iter {
	return &Iter{iter: r.openIter(keys), space: r.space, err: r.err}
}
