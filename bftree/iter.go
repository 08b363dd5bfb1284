package bftree

import (
	"cmp"
	"iter"

	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/txn"
)

// Iter walks the keys of a Range, in either direction. It holds no lock between
// calls, so the loop that uses it may write. It belongs to one goroutine at a time.
//
// Each move reports whether the iterator is at a key. It is not when it has run
// off an end, or has failed: check [Iter.Err] after a loop.
type Iter struct {
	iter  *txn.Iter // nil once closed
	space keyspace.Space
	err   error // once closed
	late  bool  // it was moved after that
}

// beginMove reports whether the iterator is open. If it is not, Err gives ErrClosed from now on.
func (it *Iter) beginMove() bool {
	it.late = it.iter == nil
	return !it.late
}

// First moves to the first key of the range.
func (it *Iter) First() bool { return it.SeekGE(nil) }

// Last moves to the last key of the range.
func (it *Iter) Last() bool { return it.beginMove() && it.iter.Last() }

// Next moves to the next key. On a new iterator, or one that has run off the
// start, it is First.
func (it *Iter) Next() bool { return it.beginMove() && it.iter.Next() }

// Prev moves to the previous key. On a new iterator, or one that has run off the
// end, it is Last.
func (it *Iter) Prev() bool { return it.beginMove() && it.iter.Prev() }

// SeekGE moves to the first key of the range that is at or above key.
func (it *Iter) SeekGE(key []byte) bool {
	return it.beginMove() && it.iter.SeekGE(it.space.Encode(nil, key))
}

// SeekLT moves to the last key of the range that is below key.
func (it *Iter) SeekLT(key []byte) bool {
	return it.beginMove() && it.iter.SeekLT(it.space.Encode(nil, key))
}

// Key returns the key that the iterator is at, or nil. It is valid until the next
// move or Close, and must not be changed.
func (it *Iter) Key() []byte {
	if it.iter == nil {
		return nil
	}
	return it.space.Decode(it.iter.Key())
}

// Value returns the value of that key, on the same terms. Only now is a large value read. If
// that fails, Value returns nil and the iterator stops: see [Iter.Err].
func (it *Iter) Value() []byte {
	if it.iter == nil {
		return nil
	}
	return it.iter.Value()
}

// All yields every key of the range with its value, in ascending order, wherever
// the iterator was. Both are valid for one turn of the loop.
func (it *Iter) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for ok := it.First(); ok && it.yield(yield); {
			ok = it.Next()
		}
	}
}

// Backward is All in descending order.
func (it *Iter) Backward() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for ok := it.Last(); ok && it.yield(yield); {
			ok = it.Prev()
		}
	}
}

// yield passes the present record on, unless its value cannot be read.
func (it *Iter) yield(to func(key, value []byte) bool) bool {
	value := it.Value()
	return value != nil && to(it.Key(), value)
}

// Keys is All without the values. It reads no large value.
func (it *Iter) Keys() iter.Seq[[]byte] {
	return func(yield func(key []byte) bool) {
		for ok := it.First(); ok && yield(it.Key()); {
			ok = it.Next()
		}
	}
}

// Err returns the error that stopped the iterator, if one did. It stays stopped.
func (it *Iter) Err() error {
	switch {
	case it.iter != nil:
		return it.iter.Err()
	case it.late:
		return cmp.Or(it.err, ErrClosed)
	default:
		return it.err
	}
}

// Close lets the iterator's memory be reused, and returns what Err would.
func (it *Iter) Close() error {
	if it.iter != nil {
		it.err = it.iter.Err()
		it.iter.Close()
		it.iter = nil
	}
	return it.Err()
}
