package bftree

import (
	"cmp"
	"iter"
	"time"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/store"
)

// Put sets the value of key. A nil value is stored as an empty one.
func (t *Tree) Put(key, value []byte) error { return t.scope.write(record.Put, key, value) }

// PutExpiring is Put of a key that is absent to every call from the time at on. A later Put clears
// the deadline, and so does the zero time. The space comes back by itself.
func (t *Tree) PutExpiring(key, value []byte, at time.Time) error {
	return t.scope.putExpiring(key, value, at)
}

// Delete removes key. It is no error if the key is absent.
func (t *Tree) Delete(key []byte) error { return t.scope.write(record.Delete, key, nil) }

// DeleteRange removes every key in keys, atomically. It reads only the leaves at the
// two ends of the range, and those that hold large values. It also clears the damage within keys.
func (t *Tree) DeleteRange(keys Range) error { return t.scope.deleteRange(keys) }

// CompareAndSwap sets key to new if its value is old, and reports whether it did.
// On either side nil means absent, while an empty slice is an empty value.
func (t *Tree) CompareAndSwap(key, old, new []byte) (bool, error) {
	if err := cmp.Or(t.scope.tx.Writable(), checkRecord(key, new), checkRecord(key, old)); err != nil {
		return false, err
	}
	op := record.Op{Kind: record.Put, Key: keyspace.Own.Encode(nil, key), Value: new}
	if new == nil {
		op.Kind = record.Delete
	}
	return t.scope.values.CompareAndSwap(op, old)
}

// Apply applies the operations of b in order, atomically, or returns the error of
// the first that was invalid. It leaves b as it is. The batch may be larger than
// the cache. Apply blocks only writers of the same keys.
func (t *Tree) Apply(b *Batch) error {
	if b == nil {
		b = new(Batch)
	}
	if err := cmp.Or(t.scope.tx.Writable(), b.err); err != nil {
		return err
	}
	return t.scope.values.Apply(b.share())
}

// BulkLoad fills an empty tree, with no key in any bucket, from records in strictly ascending order of keys,
// far faster than Put and in bounded memory. It is all or nothing, and durable on
// return in every Durability. The tree stays empty, and usable, until sorted ends;
// if it is no longer empty by then, the load fails.
func (t *Tree) BulkLoad(sorted iter.Seq2[[]byte, []byte]) error {
	if err := t.scope.tx.Writable(); err != nil {
		return err
	}
	return t.store.BulkLoad(func(bulk *store.Bulk) error {
		for key, value := range sorted {
			if err := checkRecord(key, value); err != nil {
				return err
			}
			if err := bulk.Add(keyspace.Own.Encode(nil, key), value); err != nil {
				return err
			}
		}
		return nil
	})
}
