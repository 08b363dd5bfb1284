package world

import (
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// A script is what a transaction does. It is the same at each attempt, as a real callback would be.
type script struct {
	seed    uint64
	slow    bool // it sleeps
	callsUp bool // it calls the Tree
}

func (c *client) drawScript() script {
	return script{seed: c.g.Uint64(), slow: c.g.OneIn(4), callsUp: c.g.OneIn(4)}
}

// play runs a script in a transaction, and adds its reads and edits to a call.
func (c *client) play(s script, tx *bftree.Tx, call *history.Call) error {
	own := c.g
	c.g = own.Fork(s.seed)
	c.g.Immortal = true
	defer func() { c.g = own }()

	first := c.edit()
	if first.Span == nil {
		if _, err := lookUp(tx, call, first.Bucket, first.Key); err != nil {
			return err
		}
	}
	if c.g.OneIn(2) {
		if err := c.readSome(tx, call); err != nil {
			return err
		}
	}
	if s.slow {
		c.nap()
	}
	if s.callsUp {
		workload.Pick(c.g, (*client).writeNote, (*client).writeNote, (*client).readTree, (*client).makeDurable)(c)
	}
	edits := []model.Edit{first, c.edit(), c.edit()}[:1+c.g.IntN(3)]
	for _, edit := range edits {
		if edit.Value != nil {
			edit.Value = own.Payload(len(edit.Value)) // Each attempt writes values of its own.
		}
		if err := workload.RunEdit(edit, tx); err != nil {
			return err
		}
		call.Add(edit)
	}
	if c.g.OneIn(4) {
		return c.readSome(tx, call)
	}
	return nil
}

// writeNote writes a key that no transaction reads.
func (c *client) writeNote() {
	c.writeEdit(model.Edit{Bucket: notes, Key: []byte(c.name), Value: c.g.Bytes(8)})
}

// An attemptNumber counts the attempts of an Update, from 1.
type attemptNumber int

func (n attemptNumber) String() string { return fmt.Sprintf("starts attempt %d of its Update", int(n)) }

const maxAttempts = 100

var errStarved = fmt.Errorf("it has lost %d conflicts", maxAttempts)

// update records each attempt as a read at its start, and the last one also as a commit.
func (c *client) update() {
	if !c.mayWrite() {
		return
	}
	s, whole := c.drawScript(), c.begin("Update", history.Update)
	since := whole.Start
	var attempt *history.Call
	var failure error
	var attempts attemptNumber
	err := c.tree.Update(func(tx *bftree.Tx) error {
		attempts++
		if attempts > maxAttempts {
			return errStarved
		}
		c.Note(attempts)
		attempt = &history.Call{Client: c.name, Name: "an attempt of Update", Outcome: history.Discarded, Start: since, End: c.Stamp()}
		c.calls = append(c.calls, attempt)
		failure = c.play(s, tx, attempt)
		whole.Effects, since = append(whole.Effects, attempt.Effects...), c.Stamp()
		whole.Callbacks = append(whole.Callbacks, history.Interval{From: attempt.End.Step, To: since.Step})
		return failure
	})
	if errors.Is(err, bftree.ErrConflict) || errors.Is(err, errStarved) {
		check := report.UpdateCommits
		if attempts > maxAttempts {
			check = report.Progress
		}
		c.find(check, "%v: %v", whole, err)
		c.endWrite(whole, nil)
		return
	}
	c.endWrite(whole, err)
	if attempt != nil && failure == nil && whole.Outcome != history.Discarded {
		commit := *attempt
		commit.Name, commit.Outcome, commit.End = "the commit of Update", whole.Outcome, whole.End
		c.calls = append(c.calls, &commit)
	}
}

// beginAndCommit is a transaction without Update, which may lose a conflict or be rolled back.
func (c *client) beginAndCommit() {
	reads := c.begin("Begin", history.Atomic)
	tx, err := c.tree.Begin()
	if !c.end(reads, err) {
		return
	}
	reads.Outcome = history.Discarded
	err = c.within(reads, func() error { return c.play(c.drawScript(), tx, reads) })
	if err != nil || !c.mayWrite() || c.g.OneIn(10) {
		c.excuse(reads, tx.Rollback())
		return
	}
	commit := c.begin("Commit", history.Atomic)
	// The deadlines were judged at Begin.
	commit.Effects, commit.Start = reads.Effects, reads.Start
	err = tx.Commit()
	if errors.Is(err, bftree.ErrConflict) {
		commit.Kind, err = history.Conflict, nil
	}
	c.endWrite(commit, err)
}

// within makes further reads for a call that has returned. They are a call of their own as far as
// waits and errors go.
func (c *client) within(first *history.Call, read func() error) error {
	call := c.begin("reads after "+first.Name, history.Other)
	err := read()
	c.end(call, err)
	return err
}

func (c *client) view() {
	call := c.begin("View", history.Atomic)
	c.end(call, c.tree.View(func(tx *bftree.Tx) error { return c.readSome(tx, call) }))
}
