package bftree

import (
	"time"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/txn"
)

// Tx is a transaction. It sees the tree as it was at its start, with its own writes on
// top, and makes all of those writes at once or none of them. It judges deadlines by the
// time of its start.
//
// Transactions are strictly serializable, also against plain calls and batches. They
// take no locks while they run: one whose reads have been overwritten meanwhile fails
// to commit, with [ErrConflict]. An absent key counts as read, and so does the part of a
// range that an iterator has walked or that Count has counted.
//
// Its writes may total [MaxBatchSize]. Past that, they give [ErrTooLarge], and so does
// Commit. A Tx that can write belongs to one goroutine at a time.
type Tx struct{ scope scope }

// Update runs fn in a transaction, and commits that if fn returns nil. If fn returns an
// error or panics, nothing is written, and the error or the panic is passed on.
//
// After a conflict, Update runs fn again, so fn should have no effect outside its Tx. An
// Update that keeps losing makes other writers of its keys wait, so a slow one is not
// starved. Fn may call the Tree, but such a call is not a part of the transaction. If it
// writes a key that the Tx reads, Update gives up with [ErrConflict].
func (t *Tree) Update(fn func(*Tx) error) error {
	return t.scope.values.Update(func(tx *txn.Tx) error { return fn(&Tx{t.scope.in(tx)}) })
}

// View runs fn in a transaction that only reads, and returns its error. A write gives
// [ErrReadOnly]. A View never conflicts, and neither waits for writers nor holds them up.
func (t *Tree) View(fn func(*Tx) error) error {
	tx, err := t.transactions.View()
	if err != nil {
		return err
	}
	defer tx.Rollback()
	return fn(&Tx{t.scope.in(tx)})
}

// Begin starts a transaction that reads and writes, for the caller to end with Commit or
// Rollback. Until then it keeps space from being reused, as a [Snapshot] does.
func (t *Tree) Begin() (*Tx, error) {
	tx, err := t.transactions.Begin()
	if err != nil {
		return nil, err
	}
	return &Tx{t.scope.in(tx)}, nil
}

// Get is [Tree.Get] within the transaction.
func (tx *Tx) Get(key []byte) ([]byte, error) { return tx.scope.get(key) }

// AppendGet is [Tree.AppendGet] within the transaction.
func (tx *Tx) AppendGet(dst, key []byte) ([]byte, error) { return tx.scope.appendGet(dst, key) }

// GetMany is [Tree.GetMany] within the transaction, so all keys are read at one moment.
func (tx *Tx) GetMany(keys [][]byte) ([][]byte, error) { return tx.scope.getMany(keys) }

// Stat is [Tree.Stat] within the transaction.
func (tx *Tx) Stat(key []byte) (Info, error) { return tx.scope.stat(key) }

// Has is [Tree.Has] within the transaction.
func (tx *Tx) Has(key []byte) (bool, error) { return tx.scope.has(key) }

// Count is [Tree.Count] within the transaction. The whole range counts as read.
func (tx *Tx) Count(keys Range) (int64, error) { return tx.scope.count(keys) }

// NewIter returns an iterator over keys as the transaction sees them. It shows the transaction's
// own writes, even those made during the walk.
func (tx *Tx) NewIter(keys Range) *Iter { return new(tx.scope.newIter(keys)) }

// Put is [Tree.Put] that takes effect when the transaction commits.
func (tx *Tx) Put(key, value []byte) error { return tx.scope.write(record.Put, key, value) }

// PutExpiring is [Tree.PutExpiring] that takes effect when the transaction commits.
func (tx *Tx) PutExpiring(key, value []byte, at time.Time) error {
	return tx.scope.putExpiring(key, value, at)
}

// Delete is [Tree.Delete] that takes effect when the transaction commits.
func (tx *Tx) Delete(key []byte) error { return tx.scope.write(record.Delete, key, nil) }

// DeleteRange is [Tree.DeleteRange] that takes effect when the transaction commits.
func (tx *Tx) DeleteRange(keys Range) error { return tx.scope.deleteRange(keys) }

// Commit ends the transaction and makes its writes, as durably as any other write. It
// gives [ErrConflict], and writes nothing, if something that the transaction has read
// was written after it began. A transaction that wrote nothing never conflicts.
func (tx *Tx) Commit() error { return tx.scope.values.Commit(tx.scope.tx) }

// Rollback ends the transaction and drops its writes. On one that has ended it does
// nothing, so it can be deferred. Any other call on an ended Tx gives [ErrClosed].
func (tx *Tx) Rollback() error {
	tx.scope.tx.Rollback()
	return nil
}
