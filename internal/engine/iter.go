package engine

import (
	"bytes"
	"sync"

	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// IterMode says what an iterator is for.
type IterMode uint8

const (
	// Caching is a user's iterator, which may cache the leaves that it reads.
	Caching IterMode = iota
	// Passing leaves the cache as it is.
	Passing
	// KeysOnly is Passing for a caller that asks for no value.
	KeysOnly
	// StoredKeys is KeysOnly, and also shows the keys that have expired.
	StoredKeys
)

// Iter walks the keys in a span, one leaf at a time. Each leaf starts at the
// fence where the last ended, so splits and joins neither skip nor repeat a key.
//
// A walk that has run off an end stays there until the next Seek. Only txn.Iter can turn back.
type Iter struct {
	reader *Reader
	mode   IterMode
	bounds record.Span
	scan   scan

	started         bool
	at, first, past int // indexes in the leaf: the present one, and those within bounds
	Current         Current
	err             error

	from    []byte
	tagged  tagged.Value // of a record whose Tagged bit is set
	decoded []byte
	buffer  minipage.StoredKeyBuffer
}

// Current is the record that an iterator is at. It is a field, so that the layers above can read
// it without a call.
type Current struct {
	Key, Value []byte
	Unread     bool // Value is not decoded yet
}

var iters = sync.Pool{New: func() any { return new(Iter) }}

// NewIter returns an iterator over bounds, which it copies.
func (r *Reader) NewIter(bounds record.Span, mode IterMode) *Iter {
	it := iters.Get().(*Iter)
	it.Open(r, bounds, mode)
	return it
}

// Close gives back an iterator from NewIter. It must not be used again.
func (it *Iter) Close() {
	it.Reset()
	iters.Put(it)
}

// Open is NewIter for an iterator that is new or has been Reset.
func (it *Iter) Open(r *Reader, bounds record.Span, mode IterMode) {
	it.reader, it.mode, it.scan.caches = r, mode, mode == Caching
	it.scan.pins = mode != KeysOnly && mode != StoredKeys
	it.bounds.Low = append(it.bounds.Low[:0], bounds.Low...)
	it.bounds.High = append(it.bounds.High[:0], bounds.High...)
}

// Reset undoes Open, but keeps memory to reuse.
func (it *Iter) Reset() {
	it.stop()
	it.started = false
	it.reader, it.err, it.scan.page, it.tagged = nil, nil, nil, tagged.Value{}
	if cap(it.decoded) > maxUnderLatch {
		it.decoded = nil
	}
	it.scan.ahead.Reset()
}

// Bounds returns the span that the iterator walks.
func (it *Iter) Bounds() record.Span { return it.bounds }

// Key returns the present key, or nil.
func (it *Iter) Key() []byte { return it.Current.Key }

// Value returns the present value, or nil. Only now does it read an extent, or decompress.
func (it *Iter) Value() []byte {
	if it.Current.Unread {
		it.readValue()
	}
	return it.Current.Value
}

func (it *Iter) readValue() {
	it.Current.Unread, it.Current.Value = false, it.tagged.Payload
	if it.tagged.Compressed || it.tagged.InExtent() {
		it.Current.Value = it.decode(&it.tagged)
	}
}

// Load is Stored with the payload in memory. It takes the place of Value.
func (it *Iter) Load() tagged.Value {
	v := it.Stored()
	if v.InExtent() {
		v.Payload, v.Extent = it.decode(&tagged.Value{Extent: v.Extent}), tagged.Extent{}
		it.Current.Unread = it.err == nil
	}
	return v
}

// Stored returns the present value as it is stored.
func (it *Iter) Stored() tagged.Value {
	if it.scan.page.Entry(it.at).Tagged() {
		return it.tagged
	}
	return tagged.Plain(it.Current.Value)
}

// Err returns the error that stopped the iterator for good, if one did.
func (it *Iter) Err() error { return it.err }

// Seek starts a walk from a fence: forward at the first key at or above it, and backward
// at the last key below it. The fence must not lie before the walk's first bound.
func (it *Iter) Seek(from []byte, direction record.Direction) bool {
	it.started = true
	if direction == record.Forward && !record.Below(from, it.bounds.High) ||
		direction == record.Backward && !record.Below(it.bounds.Low, from) {
		return it.stop()
	}
	it.scan.restart(direction)
	return it.err == nil && it.enter(from) && it.settle(direction)
}

// SeekPast starts a walk from the far side of a span that holds the present key.
func (it *Iter) SeekPast(span record.Span, direction record.Direction) bool {
	if exit := span.Exit(direction); len(exit) > 0 {
		return it.Seek(exit, direction)
	}
	return it.stop()
}

// Next moves to the next key. On a new iterator, that is the first.
func (it *Iter) Next() bool {
	if it.Current.Key == nil {
		return !it.started && it.Seek(it.bounds.Low, record.Forward)
	}
	it.at++
	if it.at < it.past {
		if entry := it.scan.page.Entry(it.at); entry.Plain() {
			it.Current.Key, it.Current.Value = it.scan.page.Decode(entry, &it.buffer)
			it.Current.Unread = false
			return true
		}
	}
	return it.settle(record.Forward)
}

// Prev moves to the previous key.
func (it *Iter) Prev() bool {
	it.at--
	return it.Current.Key != nil && it.settle(record.Backward)
}

func (it *Iter) stop() bool {
	it.Current = Current{}
	it.scan.unpin()
	return false
}

// enter loads the next leaf of the walk, and moves to its first record from there.
func (it *Iter) enter(from []byte) bool {
	s := &it.scan
	it.from = append(it.from[:0], from...)
	it.reader.readAhead(s, it.from, it.bounds)
	it.err = it.reader.load(s, it.from)
	if it.err != nil {
		return it.stop()
	}
	if s.page != nil {
		copy(it.buffer[:], s.page.Prefix())
	}
	it.first, it.past = s.countBelow(it.bounds.Low), s.countBelowFence(it.bounds.High)
	if s.direction == record.Forward {
		it.at = s.countBelow(it.from)
	} else {
		it.at = s.countBelowFence(it.from) - 1
	}
	return true
}

// settle moves on from it.at to the nearest present record.
func (it *Iter) settle(direction record.Direction) bool {
	step := 1
	if direction == record.Backward {
		step = -1
	}
	for s := &it.scan; ; {
		for ; it.first <= it.at && it.at < it.past; it.at += step {
			if it.read() {
				return true
			} else if it.err != nil {
				return it.stop()
			}
		}
		exit := s.span.Exit(direction)
		if len(exit) == 0 || !it.bounds.Contains(exit) || bytes.Equal(exit, it.bounds.Low) {
			return it.stop()
		}
		s.passed++
		if s.direction != direction {
			s.restart(direction)
		}
		if !it.enter(exit) {
			return false
		}
	}
}

// read reads the record at it.at, and reports whether it is present.
func (it *Iter) read() bool {
	entry := it.scan.page.Entry(it.at)
	if entry.Kind().Absent() {
		return false
	}
	it.Current.Key, it.Current.Value = it.scan.page.Decode(entry, &it.buffer)
	it.Current.Unread = entry.Tagged()
	if !it.Current.Unread {
		return true
	}
	it.tagged, it.err = parseValue(it.Current.Value, true)
	return it.err == nil && (it.mode == StoredKeys || !it.tagged.ExpiredAt(it.reader.now))
}

// decode returns a value as a user sees it. A failure stops the iterator.
func (it *Iter) decode(v *tagged.Value) []byte {
	it.err = keyspace.DamageAt(it.Current.Key, it.decodeWhileOpen(v))
	if v.InExtent() {
		it.reader.engine.tidy()
	}
	if it.err != nil {
		it.stop()
		return nil
	}
	return it.decoded
}

func (it *Iter) decodeWhileOpen(v *tagged.Value) (err error) {
	e, access := it.reader.engine, cache.InPassing
	if it.mode == Caching {
		access = cache.ByScan
	}
	if err := it.reader.beginRead(); err != nil {
		return err
	}
	defer it.reader.endRead()
	if err := e.guard.Enter(); err != nil {
		return err
	}
	defer e.guard.Leave()
	it.decoded, err = e.appendValue(it.decoded[:0], v, access)
	return err
}
