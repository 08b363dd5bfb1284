package engine

import (
	"bytes"
	"errors"
	"sync"

	"github.com/gobftree/go-bftree/internal/fault"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/minipage"
)

// IterMode says what an iterator is for.
type IterMode uint8

const (
	// Caching is a user's iterator, which may cache the leaves that it reads.
	Caching IterMode = iota
	// Passing leaves the cache as it is.
	Passing
	// KeysOnly is Passing, and does not read large values.
	KeysOnly
)

// Iter walks the keys in a span, one view at a time. Each view starts at the
// fence where the last ended, so splits and joins neither skip nor repeat a key.
type Iter struct {
	reader *Reader
	mode   IterMode
	bounds index.Span
	view   view

	state           iterState
	at, first, past int // places in the view: the present, and those within bounds
	key, value      []byte
	err             error

	from   []byte
	large  []byte
	buffer minipage.KeyBuffer
}

type iterState uint8

const (
	unpositioned iterState = iota
	positioned
	beforeFirst
	afterLast
)

var iters = sync.Pool{New: func() any { return new(Iter) }}

// NewIter returns an iterator over bounds, which it copies.
func (r *Reader) NewIter(bounds index.Span, mode IterMode) *Iter {
	it := iters.Get().(*Iter)
	it.reader, it.mode, it.view.tiered = r, mode, mode == Caching
	it.bounds.Low = append(it.bounds.Low[:0], bounds.Low...)
	it.bounds.High = append(it.bounds.High[:0], bounds.High...)
	return it
}

// Close gives the iterator's memory back. It must not be used again.
func (it *Iter) Close() {
	it.stop(unpositioned)
	it.reader, it.err, it.large, it.view.page = nil, nil, nil, nil
	it.view.ahead.reset()
	iters.Put(it)
}

// Key returns the present key, or nil.
func (it *Iter) Key() []byte { return it.key }

// Value returns the present value, or nil.
func (it *Iter) Value() []byte { return it.value }

// Err returns the error that stopped the iterator for good, if one did.
func (it *Iter) Err() error { return it.err }

// SeekGE moves to the first key at or above key.
func (it *Iter) SeekGE(key []byte) bool {
	if bytes.Compare(key, it.bounds.Low) < 0 {
		key = it.bounds.Low
	}
	if !index.Below(key, it.bounds.High) {
		return it.stop(afterLast)
	}
	return it.seek(key, index.Forward)
}

// SeekLT moves to the last key below key.
func (it *Iter) SeekLT(key []byte) bool {
	if !index.Below(key, it.bounds.High) {
		key = it.bounds.High
	}
	if bytes.Compare(key, it.bounds.Low) <= 0 {
		return it.stop(beforeFirst)
	}
	return it.seek(key, index.Backward)
}

// Last moves to the last key.
func (it *Iter) Last() bool {
	if len(it.bounds.High) > 0 {
		return it.SeekLT(it.bounds.High)
	}
	return it.seek(nil, index.Backward)
}

// Next moves to the next key, or from before the first to the first.
func (it *Iter) Next() bool {
	if it.state != positioned {
		return it.state != afterLast && it.SeekGE(nil)
	}
	if it.at++; it.at < it.past {
		if entry := it.view.page.Entry(it.at); entry.Plain() {
			it.key, it.value = it.view.page.Read(entry, &it.buffer)
			return true
		}
	}
	return it.settle(index.Forward)
}

// Prev moves to the previous key, or from after the last to the last.
func (it *Iter) Prev() bool {
	if it.state != positioned {
		return it.state != beforeFirst && it.Last()
	}
	it.at--
	return it.settle(index.Backward)
}

func (it *Iter) stop(state iterState) bool {
	it.state, it.key, it.value = state, nil, nil
	return false
}

func (it *Iter) seek(from []byte, direction index.Direction) bool {
	it.view.direction, it.view.passed, it.view.covered = direction, 0, 0
	return it.err == nil && it.enter(from) && it.settle(direction)
}

// enter loads the next leaf of the walk, and moves to its first place from there.
func (it *Iter) enter(from []byte) bool {
	v := &it.view
	it.from = append(it.from[:0], from...)
	it.reader.readAhead(v, it.from, it.bounds)
	if it.err = it.reader.load(v, it.from, it.mode == Caching); it.err != nil {
		return it.stop(unpositioned)
	}
	if v.page != nil {
		copy(it.buffer[:], v.page.Prefix())
	}
	it.first, it.past = v.place(it.bounds.Low), v.placeOfHigh(it.bounds.High)
	if v.direction == index.Forward {
		it.at = v.place(it.from)
	} else {
		it.at = v.placeOfHigh(it.from) - 1
	}
	return true
}

// settle moves on from it.at to the nearest present record.
func (it *Iter) settle(direction index.Direction) bool {
	step, end := 1, afterLast
	if direction == index.Backward {
		step, end = -1, beforeFirst
	}
	for v := &it.view; ; {
		for ; it.first <= it.at && it.at < it.past; it.at += step {
			if it.read() {
				it.state = positioned
				return true
			} else if it.err != nil {
				return it.stop(unpositioned)
			}
		}
		exit := v.span.Exit(direction)
		if len(exit) == 0 || !it.bounds.Contains(exit) || bytes.Equal(exit, it.bounds.Low) {
			return it.stop(end)
		}
		if v.passed++; v.direction != direction {
			v.direction, v.passed, v.covered = direction, 0, 0
		}
		if !it.enter(exit) {
			return false
		}
	}
}

// read reads the record at it.at, and reports whether it is present.
func (it *Iter) read() bool {
	entry := it.view.page.Entry(it.at)
	if entry.Kind().Absent() {
		return false
	}
	it.key, it.value = it.view.page.Read(entry, &it.buffer)
	if !entry.Large() || it.mode == KeysOnly {
		return true
	}
	// The extent may have been freed since the view was made, so ask again.
	value, err := it.reader.Get(it.large[:0], it.key)
	if it.large, it.value = value, value; value == nil {
		it.value = []byte{}
	}
	if err != nil && !errors.Is(err, fault.ErrNotFound) {
		it.err = err
	}
	return err == nil
}
