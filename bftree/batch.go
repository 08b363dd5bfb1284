package bftree

import (
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/values"
)

// Batch is a list of writes for [Tree.Apply]. Its zero value is ready. Its methods
// copy their arguments; an invalid one makes Apply fail. It belongs to one
// goroutine at a time. It writes only the tree's own keys: for buckets, use [Tree.Update].
type Batch struct {
	ops   record.Builder
	count int
	err   error
	// shared says that the tree has kept ops, which must then never change.
	shared bool
}

// Put adds a [Tree.Put].
func (b *Batch) Put(key, value []byte) {
	b.add(record.Op{Kind: record.Put, Key: keyspace.Own.Encode(nil, key), Value: value}, checkRecord(key, value))
}

// PutExpiring adds a [Tree.PutExpiring].
func (b *Batch) PutExpiring(key, value []byte, at time.Time) {
	if err := checkRecord(key, value); err != nil {
		b.add(record.Op{}, err)
	} else {
		b.add(values.ExpiringPut(keyspace.Own.Encode(nil, key), value, at), nil)
	}
}

// Delete adds a [Tree.Delete].
func (b *Batch) Delete(key []byte) {
	b.add(record.Op{Kind: record.Delete, Key: keyspace.Own.Encode(nil, key)}, checkKey(key))
}

// DeleteRange adds a [Tree.DeleteRange].
func (b *Batch) DeleteRange(r Range) {
	if span, ok := r.stored(keyspace.Own); ok {
		b.add(record.Op{Kind: record.DeleteRange, Key: span.Low, Value: span.High}, nil)
	} else {
		b.count++
	}
}

// Len returns the number of operations added since the last Reset.
func (b *Batch) Len() int { return b.count }

// Reset empties the batch and clears its error, but keeps its memory, unless
// more than 4 MiB of it have been applied.
func (b *Batch) Reset() {
	if b.shared {
		b.ops = record.Builder{}
	}
	b.ops.Reset()
	*b = Batch{ops: b.ops}
}

// maxCopied is the size up to which Apply copies a batch. Readers may use the operations
// after Apply has returned.
const maxCopied = 4 << 20

// share returns the operations, and whether the tree may keep them instead of a copy.
func (b *Batch) share() (ops record.Ops, keep bool) {
	if b.ops.Size() > maxCopied {
		b.shared = true
	}
	return b.ops.Ops(), b.shared
}

func (b *Batch) add(op record.Op, err error) {
	b.count++
	if b.err != nil {
		return
	}
	if err == nil && b.ops.Size()+op.Size() > MaxBatchSize {
		err = fmt.Errorf("%w: the batch passes MaxBatchSize, %d bytes", ErrTooLarge, MaxBatchSize)
	}
	if err != nil {
		b.err = fmt.Errorf("%w (operation %d of the batch)", err, b.count)
		return
	}
	b.ops.Append(op)
}
