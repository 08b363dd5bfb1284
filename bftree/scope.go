package bftree

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/txn"
	"github.com/gobftree/go-bftree/internal/values"
)

// A scope is one key space as one transaction sees it. It carries out the reads and writes of
// Tree, Snapshot, Tx and Bucket: it checks the arguments, and turns a user's keys into stored keys.
type scope struct {
	tx     *txn.Tx // for a Tree, the one in which each call commits by itself
	values *values.Manager
	space  keyspace.Space
	err    error // a bad name of a bucket, which every call returns
}

// in returns the scope of the same keys in another transaction.
func (s scope) in(tx *txn.Tx) scope {
	s.tx = tx
	return s
}

// keyBuffer holds most stored keys without an allocation.
type keyBuffer [128]byte

func (s *scope) check(key []byte) error {
	if s.err != nil {
		return s.err
	}
	return checkKey(key)
}

func (s *scope) get(key []byte) ([]byte, error) {
	value, err := s.appendGet([]byte{}, key)
	if err != nil {
		return nil, err
	}
	return value, nil
}

func (s *scope) appendGet(dst, key []byte) ([]byte, error) {
	if err := s.check(key); err != nil {
		return dst, err
	}
	if s.space.AsIs(key) {
		return s.tx.Get(dst, key)
	}
	var buffer keyBuffer
	return s.tx.Get(dst, s.space.Encode(buffer[:], key))
}

func (s *scope) getMany(keys [][]byte) ([][]byte, error) {
	if s.err != nil {
		return nil, s.err
	}
	stored := make([][]byte, len(keys))
	for i, key := range keys {
		if err := checkKey(key); err != nil {
			return nil, fmt.Errorf("%w (at index %d)", err, i)
		}
		stored[i] = s.space.Encode(nil, key)
	}
	return s.tx.GetMany(stored)
}

func (s *scope) stat(key []byte) (Info, error) {
	if err := s.check(key); err != nil {
		return Info{}, err
	}
	var buffer keyBuffer
	info, err := s.tx.Stat(s.space.Encode(buffer[:], key))
	return Info(info), err
}

func (s *scope) has(key []byte) (bool, error) {
	_, err := s.stat(key)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (s *scope) count(keys Range) (int64, error) {
	if s.err != nil {
		return 0, s.err
	}
	span, _ := keys.stored(s.space)
	return s.values.Count(s.tx, span)
}

// newIter returns a value so that each NewIter is small enough to inline, which lets an Iter stay
// on its user's stack.
func (s *scope) newIter(keys Range) Iter {
	if s.err != nil {
		return Iter{err: s.err}
	}
	span, _ := keys.stored(s.space)
	return Iter{iter: s.tx.NewIter(span, engine.Caching), space: s.space}
}

func (s *scope) write(kind record.Kind, key, value []byte) error {
	if err := checkRecord(key, value); err != nil || s.err != nil {
		return cmp.Or(s.err, s.tx.Writable(), err)
	}
	if s.space.AsIs(key) {
		return s.values.Write(s.tx, record.Op{Kind: kind, Key: key, Value: value})
	}
	var buffer keyBuffer
	return s.values.Write(s.tx, record.Op{Kind: kind, Key: s.space.Encode(buffer[:], key), Value: value})
}

func (s *scope) putExpiring(key, value []byte, at time.Time) error {
	if err := cmp.Or(s.err, s.tx.Writable(), checkRecord(key, value)); err != nil {
		return err
	}
	return s.values.Write(s.tx, values.ExpiringPut(s.space.Encode(nil, key), value, at))
}

func (s *scope) deleteRange(keys Range) error {
	span, ok := keys.stored(s.space)
	if !ok || s.err != nil {
		return cmp.Or(s.err, s.tx.Writable())
	}
	return s.values.Write(s.tx, record.Op{Kind: record.DeleteRange, Key: span.Low, Value: span.High})
}
