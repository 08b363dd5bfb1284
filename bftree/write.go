package bftree

import (
	"iter"

	"github.com/gobftree/go-bftree/internal/batch"
	"github.com/gobftree/go-bftree/internal/engine"
)

// Put sets the value of key. A nil value is stored as an empty one.
func (t *Tree) Put(key, value []byte) error {
	if err := t.checkWrite(key, value); err != nil {
		return err
	}
	return t.engine.Write(batch.Op{Kind: batch.Put, Key: key, Value: value})
}

// Delete removes key. It is no error if the key is absent.
func (t *Tree) Delete(key []byte) error {
	if err := t.checkWrite(key, nil); err != nil {
		return err
	}
	return t.engine.Write(batch.Op{Kind: batch.Delete, Key: key})
}

// CompareAndSwap sets key to new if its value is old, and reports whether it did.
// On either side nil means absent, while an empty slice is an empty value.
func (t *Tree) CompareAndSwap(key, old, new []byte) (bool, error) {
	if err := t.checkWrite(key, new); err != nil {
		return false, err
	}
	if err := checkRecord(key, old); err != nil {
		return false, err
	}
	op := batch.Op{Kind: batch.Put, Key: key, Value: new}
	if new == nil {
		op.Kind = batch.Delete
	}
	return t.engine.CompareAndSwap(op, old)
}

// DeleteRange removes every key in r, atomically. It reads only the leaves at the
// two ends of r, and those that hold large values.
func (t *Tree) DeleteRange(r Range) error {
	var b Batch
	b.DeleteRange(r)
	return t.Apply(&b)
}

// Apply applies the operations of b in order, atomically, or returns the error of
// the first that was invalid. It leaves b as it is. The batch may be larger than
// the cache. While it is applied, calls on keys between its lowest and its highest
// wait, as do other batches and Snapshot.
func (t *Tree) Apply(b *Batch) error {
	switch {
	case t.readOnly:
		return t.refuse()
	case b == nil:
		return t.engine.Apply(nil)
	case b.err != nil:
		return b.err
	default:
		return t.engine.Apply(b.ops)
	}
}

// BulkLoad fills an empty tree from records in strictly ascending order of keys,
// far faster than Put and in bounded memory. It is all or nothing, and durable on
// return in every Durability. The tree stays empty, and usable, until sorted ends;
// if it is no longer empty by then, the load fails.
func (t *Tree) BulkLoad(sorted iter.Seq2[[]byte, []byte]) error {
	if t.readOnly {
		return t.refuse()
	}
	return t.store.BulkLoad(func(bulk *engine.Bulk) error {
		for key, value := range sorted {
			if err := checkRecord(key, value); err != nil {
				return err
			}
			if err := bulk.Add(key, value); err != nil {
				return err
			}
		}
		return nil
	})
}

func (t *Tree) checkWrite(key, value []byte) error {
	if t.readOnly {
		return t.refuse()
	}
	return checkRecord(key, value)
}
