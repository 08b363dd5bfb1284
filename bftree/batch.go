package bftree

import (
	"fmt"

	"github.com/gobftree/go-bftree/internal/batch"
)

// Batch is a list of writes for [Tree.Apply]. Its zero value is ready. Its methods
// copy their arguments; an invalid one makes Apply fail. It belongs to one
// goroutine at a time.
type Batch struct {
	ops   batch.Ops
	count int
	err   error
}

// Put adds a [Tree.Put].
func (b *Batch) Put(key, value []byte) {
	b.add(batch.Op{Kind: batch.Put, Key: key, Value: value}, checkRecord(key, value))
}

// Delete adds a [Tree.Delete].
func (b *Batch) Delete(key []byte) { b.add(batch.Op{Kind: batch.Delete, Key: key}, checkKey(key)) }

// DeleteRange adds a [Tree.DeleteRange].
func (b *Batch) DeleteRange(r Range) {
	if span, ok := r.span(); ok {
		b.add(batch.Op{Kind: batch.DeleteRange, Key: span.Low, Value: span.High}, nil)
	} else {
		b.count++
	}
}

// Len returns the number of operations added since the last Reset.
func (b *Batch) Len() int { return b.count }

// Reset empties the batch and clears its error, but keeps its memory.
func (b *Batch) Reset() { *b = Batch{ops: b.ops[:0]} }

func (b *Batch) add(op batch.Op, err error) {
	b.count++
	if b.err != nil {
		return
	}
	var header [batch.MaxHeader]byte
	if err == nil && len(b.ops)+len(op.AppendHeader(header[:0]))+len(op.Key)+len(op.Value) > MaxBatchSize {
		err = fmt.Errorf("%w: the batch passes MaxBatchSize, %d bytes", ErrTooLarge, MaxBatchSize)
	}
	if err != nil {
		b.err = fmt.Errorf("%w (operation %d of the batch)", err, b.count)
		return
	}
	b.ops = b.ops.Append(op)
}
