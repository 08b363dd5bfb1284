package txn

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// Iter walks the keys of a span as a transaction sees them: it merges an iterator of
// the tree with the write sets over it. Each step searches the write sets afresh, so a
// transaction may write while it iterates.
//
// A walk is the steps in one direction since a seek. The tree's iterator is at its first
// record past the fence from. The keys between origin and from have been read.
type Iter struct {
	tree engine.Iter
	tx   *Tx
	// direct says that the iterator is at a key and has no write set, so a step need only move the
	// tree's iterator.
	direct bool

	writeSets    writeSets
	state        position
	direction    record.Direction
	walking      bool
	origin, from []byte
	// current is the record of the tree's iterator, or that of a write set's write.
	current *engine.Current
	own     engine.Current
	written tagged.Value
	decoded []byte
	err     error
}

// position says where an iterator is.
type position uint8

const (
	unpositioned position = iota
	positioned
	beforeFirst
	afterLast
)

// endOf returns the position at which a walk ends.
func endOf(direction record.Direction) position {
	if direction == record.Forward {
		return afterLast
	}
	return beforeFirst
}

var iters = sync.Pool{New: func() any { return new(Iter) }}

// NewIter returns an iterator over bounds, which it copies.
func (tx *Tx) NewIter(bounds record.Span, mode engine.IterMode) *Iter {
	it := iters.Get().(*Iter)
	it.tx, it.current = tx, &it.own
	it.tree.Open(tx.reader, bounds, mode)
	if tx.kind == update && !tx.ended.Load() {
		tx.iters = append(tx.iters, it)
	}
	return it
}

// Close gives the iterator's memory back. It must not be used again.
func (it *Iter) Close() {
	if tx := it.tx; tx.kind == update && !tx.ended.Load() {
		it.endWalk()
		i := slices.Index(tx.iters, it)
		tx.iters = slices.Delete(tx.iters, i, i+1)
	}
	it.tree.Reset()
	it.stop(unpositioned)
	clear(it.writeSets)
	it.tx, it.err, it.walking, it.decoded = nil, nil, false, nil
	iters.Put(it)
}

// Key returns the present key, or nil.
func (it *Iter) Key() []byte { return it.current.Key }

// Value returns the present value, or nil.
func (it *Iter) Value() []byte {
	if it.current.Unread {
		it.readValue()
	}
	return it.current.Value
}

func (it *Iter) inTree() bool { return it.current != &it.own }

func (it *Iter) readValue() {
	if it.inTree() {
		it.tree.Value()
		return
	}
	it.decoded, it.err = it.tx.manager.engine.AppendWritten(it.decoded[:0], &it.written)
	it.own.Value, it.own.Unread = it.decoded, false
	if it.err != nil {
		it.stop(unpositioned)
	}
}

// Expires returns the deadline of the present key, or zero.
func (it *Iter) Expires() time.Time {
	if it.inTree() {
		return it.tree.Stored().Expires
	}
	return it.written.Expires
}

// Load returns the present value as it is stored, with its payload in memory.
func (it *Iter) Load() tagged.Value {
	if it.inTree() {
		return it.tree.Load()
	}
	return it.written
}

// Err returns the error that stopped the iterator for good, if one did.
func (it *Iter) Err() error { return cmp.Or(it.err, it.tree.Err()) }

// SeekGE moves to the first key at or above key.
func (it *Iter) SeekGE(key []byte) bool {
	if low := it.tree.Bounds().Low; bytes.Compare(key, low) < 0 {
		key = low
	}
	return it.seek(key, record.Forward)
}

// SeekLT moves to the last key below key.
func (it *Iter) SeekLT(key []byte) bool {
	if len(key) == 0 {
		key = []byte{0} // As a fence, an empty key would be above every key.
	}
	if high := it.tree.Bounds().High; !record.Below(key, high) {
		key = high
	}
	return it.seek(key, record.Backward)
}

// Last moves to the last key.
func (it *Iter) Last() bool { return it.seek(it.tree.Bounds().High, record.Backward) }

// Next moves to the next key, or from before the first to the first.
func (it *Iter) Next() bool {
	if it.direct && !it.tx.ended.Load() {
		return it.tree.Next() || it.stop(afterLast)
	}
	return it.step(record.Forward)
}

// Prev moves to the previous key, or from after the last to the last.
func (it *Iter) Prev() bool {
	if it.direct && !it.tx.ended.Load() {
		return it.tree.Prev() || it.stop(beforeFirst)
	}
	return it.step(record.Backward)
}

func (it *Iter) usable() bool {
	if it.err == nil {
		it.err = it.tx.checkOpen()
	}
	return it.Err() == nil || it.stop(unpositioned)
}

func (it *Iter) stop(state position) bool {
	it.direct, it.state, it.current, it.own, it.written = false, state, &it.own, engine.Current{}, tagged.Value{}
	return false
}

// seek starts a walk from a fence.
func (it *Iter) seek(from []byte, direction record.Direction) bool {
	if !it.usable() {
		return false
	}
	it.endWalk()
	it.writeSets = it.tx.appendWriteSets(it.writeSets[:0], it.tree.Bounds())
	if len(it.writeSets) == 0 {
		it.direct, it.current = true, &it.tree.Current
		return it.tree.Seek(from, direction) || it.stop(endOf(direction))
	}
	it.origin = append(it.origin[:0], from...)
	it.from = append(it.from[:0], it.origin...)
	it.direct, it.direction, it.walking = false, direction, true
	it.tree.Seek(it.from, direction)
	return it.settle()
}

func (it *Iter) step(direction record.Direction) bool {
	switch {
	case !it.usable(), it.state == endOf(direction):
		return false
	case it.state != positioned && direction == record.Forward:
		return it.SeekGE(nil)
	case it.state != positioned:
		return it.Last()
	case direction == it.direction:
		it.leave(it.Key())
		return it.settle()
	case direction == record.Forward:
		return it.seek(append(slices.Clip(it.Key()), 0), direction)
	default:
		return it.seek(it.Key(), direction)
	}
}

// settle moves on to the walk's next key that is present.
func (it *Iter) settle() bool {
	for {
		key := it.nearest()
		if it.tree.Err() != nil {
			return it.stop(unpositioned)
		}
		if key == nil {
			it.from = append(it.from[:0], it.tree.Bounds().Exit(it.direction)...)
			return it.stop(endOf(it.direction))
		}
		it.from = append(it.from[:0], key...)
		if it.direction == record.Forward {
			it.from = append(it.from, 0)
		}
		op, found := it.writeSets.get(key)
		it.state, it.current = positioned, &it.tree.Current
		if !found {
			return true
		}
		if v, err := it.tx.valueOf(&op); err == nil { // A write set's tags are well formed.
			it.current, it.own, it.written = &it.own, engine.Current{Key: op.Key, Value: v.Payload, Unread: v.Compressed}, v
			return true
		}
		it.leave(key)
	}
}

// leave moves the tree's iterator on, if it is at key.
func (it *Iter) leave(key []byte) {
	switch {
	case !bytes.Equal(key, it.tree.Key()):
	case it.direction == record.Forward:
		it.tree.Next()
	default:
		it.tree.Prev()
	}
}

// nearest returns the first key past it.from that the tree or a write set has, or nil.
func (it *Iter) nearest() []byte {
	it.skipDeletedRanges()
	key := it.tree.Key()
	for _, writes := range it.writeSets {
		op, found := writes.Seek(it.from, it.direction)
		if found && it.tree.Bounds().Contains(op.Key) &&
			(key == nil || bytes.Compare(op.Key, key) < 0 == (it.direction == record.Forward)) {
			key = op.Key
		}
	}
	return key
}

// skipDeletedRanges moves the tree's iterator out of the spans that write sets delete.
func (it *Iter) skipDeletedRanges() {
	for i := 0; i < len(it.writeSets) && it.tree.Key() != nil; i++ {
		if span, found := it.writeSets[i].Deleted().From(it.tree.Key()); found && span.Contains(it.tree.Key()) {
			it.tree.SeekPast(span, it.direction)
			i = -1
		}
	}
}

// endWalk adds the keys of the present walk to those that the transaction has read.
func (it *Iter) endWalk() {
	if !it.walking || it.tx.kind != update {
		return
	}
	it.walking = false
	if it.direction == record.Forward {
		it.tx.intent.Reads.Add(record.Span{Low: it.origin, High: it.from})
	} else {
		it.tx.intent.Reads.Add(record.Span{Low: it.from, High: it.origin})
	}
}
