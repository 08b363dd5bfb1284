package fuzz

import (
	"errors"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// target returns the open transaction, or else the tree.
func (d *differential) target() workload.Target {
	if d.tx != nil {
		return d.tx
	}
	return d.tree
}

// reader and model return the present key space, and what it should hold.
func (d *differential) reader() workload.Reader { return workload.ReaderOf(d.target(), d.bucket) }
func (d *differential) model() model.Records    { return d.contents[d.bucket] }

func (d *differential) switchBucket() {
	d.bucket = workload.Pick(d.Generator, model.Own, workload.Pick(d.Generator, d.Spaces...))
}

// The actions that suit a transaction.
var (
	reads = []action{
		{name: "get", run: (*differential).getSome},
		{name: "get many", run: (*differential).getMany},
		{name: "seek and step", run: (*differential).moveIterator},
		{name: "scan", run: (*differential).scan},
		{name: "count", run: (*differential).count},
		{name: "pass time", run: (*differential).passTime},
	}
	readsAndWrites = append([]action{
		{name: "switch bucket", run: (*differential).switchBucket},
		{name: "write", run: (*differential).writeSome},
		{name: "write", run: (*differential).writeSome},
		{name: "grow", run: (*differential).grow},
		{name: "mass delete", run: (*differential).deleteMany},
		{name: "large value", run: (*differential).putLargeValue},
		{name: "step and write", run: (*differential).stepWhileWriting},
		{name: "step and write", run: (*differential).stepWhileWriting},
	}, reads...)
)

func (d *differential) runSome(choices []action) {
	for range 1 + d.IntN(6) {
		d.run(workload.Pick(d.Generator, choices...))
	}
}

var errAbandoned = errors.New("the callback gave up")

// transact runs actions in a transaction, and ends it in one of four ways.
func (d *differential) transact() {
	before, keep := d.contents.Clone(), !d.OneIn(3)
	body := func(tx *bftree.Tx) error {
		d.tx, d.contents = tx, before.Unexpired(time.Now()) // Update may try again.
		if d.runSome(readsAndWrites); d.OneIn(8) {
			_, err := workload.Identify(d.tree, before.Unexpired(time.Now()))
			must(d.t, err)
		}
		if keep {
			return nil
		}
		return errAbandoned
	}
	err := workload.Pick(d.Generator, d.tree.Update, d.updateByHand)(body)
	if errors.Is(err, bftree.ErrConflict) && !before.Equal(before.Unexpired(time.Now())) {
		d.contents = before // A key that it read may have been removed.
	} else if keep {
		must(d.t, err)
		d.reached.add("commit", 1)
	} else {
		wantError(d.t, "an abandoned transaction", err, errAbandoned)
		d.contents = before
		d.reached.add("rollback", 1)
	}
	d.leaveEndedTx()
}

// updateByHand is Update with no second attempt.
func (d *differential) updateByHand(body func(*bftree.Tx) error) error {
	tx, err := d.tree.Begin()
	must(d.t, err)
	if err = body(tx); err == nil {
		err = tx.Commit()
	}
	must(d.t, tx.Rollback())
	return err
}

// runView reads in a View, after a write to the tree that the View must not see.
func (d *differential) runView() {
	then, now := d.contents.Clone(), d.contents
	must(d.t, d.tree.View(func(tx *bftree.Tx) error {
		if !d.options.ReadOnly {
			d.writeSome()
		}
		d.tx, d.contents = tx, then
		d.runSome(reads)
		wantError(d.t, "a write in a View", workload.RunEdit(model.Edit{Bucket: d.bucket, Key: d.NewKey()}, tx), bftree.ErrReadOnly)
		return nil
	}))
	d.contents = now
	d.leaveEndedTx()
}

func (d *differential) leaveEndedTx() {
	_, err := d.reader().Get(d.NewKey())
	wantError(d.t, "a read in an ended Tx", err, bftree.ErrClosed)
	wantError(d.t, "a write in an ended Tx", workload.RunEdit(model.Edit{Bucket: d.bucket, Key: d.NewKey()}, d.tx), bftree.ErrClosed)
	d.tx, d.contents = nil, d.contents.Unexpired(time.Now())
}
