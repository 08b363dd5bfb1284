package workload

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// writer writes one key space.
type writer interface {
	Put(key, value []byte) error
	PutExpiring(key, value []byte, at time.Time) error
	Delete(key []byte) error
	DeleteRange(span bftree.Range) error
}

// Target is a Tree or a Tx.
type Target interface {
	Source
	writer
}

// Run makes the write on a tree. A bucket has no Apply and no CompareAndSwap, so in a bucket
// an Update stands in for them. Run returns an error if a CompareAndSwap does not go as w.Swaps says.
func (w Write) Run(tree *bftree.Tree) error {
	inBucket := slices.ContainsFunc(w.Edits, func(e model.Edit) bool { return e.Bucket != model.Own })
	if w.Method == ByUpdate || inBucket && (w.Method == ByApply || w.Method == ByCompareAndSwap) {
		return tree.Update(w.Stage)
	}
	switch w.Method {
	case ByCommit:
		return w.commit(tree)
	case ByApply:
		return tree.Apply(w.batch())
	case ByBulkLoad:
		return tree.BulkLoad(w.lendRecords)
	case ByCompareAndSwap:
		return w.compareAndSwap(tree)
	}
	return RunEdit(w.Edits[0], tree)
}

// Stage makes the write within a transaction. It reads the first key beforehand, so that the
// commit has something to validate.
func (w Write) Stage(tx *bftree.Tx) error {
	if len(w.Edits) > 0 && w.Edits[0].Span == nil {
		value, err := LookUp(ReaderOf(tx, w.Edits[0].Bucket), w.Edits[0].Key)
		if err != nil {
			return err
		}
		if w.Method == ByCompareAndSwap && model.SameValue(value, w.Old) != w.Swaps {
			return fmt.Errorf("wrong answer: %v expecting %s found %s", w, model.Brief(w.Old), model.Brief(value))
		}
	}
	for _, e := range w.Made() {
		if err := RunEdit(e, tx); err != nil {
			return err
		}
	}
	return nil
}

// RunEdit makes one edit with one call.
func RunEdit(e model.Edit, on Target) error {
	var loan Loans
	defer loan.Wipe()
	to := writer(on)
	if e.Bucket != model.Own {
		to = on.Bucket(e.Bucket)
	}
	switch {
	case e.Span != nil:
		return to.DeleteRange(loan.OfRange(*e.Span))
	case e.Value == nil:
		return to.Delete(loan.of(e.Key))
	case !e.Expires.IsZero():
		return to.PutExpiring(loan.of(e.Key), loan.of(e.Value), e.Expires)
	default:
		return to.Put(loan.of(e.Key), loan.of(e.Value))
	}
}

func (w Write) commit(tree *bftree.Tree) error {
	tx, err := tree.Begin()
	if err != nil {
		return err
	}
	err = w.Stage(tx)
	if err == nil {
		err = tx.Commit()
	}
	return errors.Join(err, tx.Rollback())
}

func (w Write) compareAndSwap(tree *bftree.Tree) error {
	var loan Loans
	defer loan.Wipe()
	e := w.Edits[0]
	swapped, err := tree.CompareAndSwap(loan.of(e.Key), loan.of(w.Old), loan.of(e.Value))
	if err == nil && swapped != w.Swaps {
		return fmt.Errorf("wrong answer: %v expecting %s returned %t", w, model.Brief(w.Old), swapped)
	}
	return err
}

// lendRecords yields the key and value of each edit, and wipes them when yield returns.
func (w Write) lendRecords(yield func(key, value []byte) bool) {
	var loan Loans
	for _, e := range w.Edits {
		more := yield(loan.of(e.Key), loan.of(e.Value))
		loan.Wipe()
		if !more {
			return
		}
	}
}

func (w Write) batch() *bftree.Batch {
	var batch bftree.Batch
	var loan Loans
	for _, e := range w.Edits {
		switch {
		case e.Span != nil:
			batch.DeleteRange(loan.OfRange(*e.Span))
		case e.Value == nil:
			batch.Delete(loan.of(e.Key))
		case !e.Expires.IsZero():
			batch.PutExpiring(loan.of(e.Key), loan.of(e.Value), e.Expires)
		default:
			batch.Put(loan.of(e.Key), loan.of(e.Value))
		}
		loan.Wipe()
	}
	return &batch
}
