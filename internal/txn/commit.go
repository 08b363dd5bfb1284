package txn

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/wal"
)

// earlySyncWrites is the number of writes from which installing them takes long enough to be worth
// overlapping with the sync.
const earlySyncWrites = 100

// commit makes the writes of an intent in the seven steps of docs/design.md, unless validate fails. The
// caller's reservation ends when the writes are published. Both reservation and validate may be nil.
func (m *Manager) commit(intent *commit.Intent, reservation *commit.Reservation, validate func() error) error {
	m.commits.AwaitReservations(&intent.Writes, reservation)
	if err := m.gate.Enter(); err != nil {
		return err
	}
	defer m.gate.Leave()

	// 1. Lock the keys.
	if err := m.acquire(intent); err != nil {
		return err
	}

	// 2 to 4. Validate the reads, wait for the plain writes in progress, and append to the log.
	position, err := m.validateAndLog(intent, validate)
	if err != nil {
		m.commits.Release(intent)
		return err
	}

	// 5. Publish the writes. This is the moment of the commit.
	m.commits.Publish(intent)
	reservation.End()

	// 6. Install the writes in the tree. If they are many, sync the log meanwhile.
	if intent.Writes.Len() >= earlySyncWrites {
		awaitGoroutine := m.journal.StartSync(position)
		defer awaitGoroutine()
	}
	if err := m.installAndRelease(intent); err != nil {
		if m.guard.Err() == nil {
			m.guard.Logger.Warn("a commit could not be installed, and will be tried again", "error", err)
		}
		return err
	}

	// 7. With the keys released, wait for the sync.
	return m.journal.AwaitSync(position)
}

// acquire locks the keys of an intent. It fails if a stalled commit is in the way, and still cannot be
// installed.
func (m *Manager) acquire(intent *commit.Intent) error {
	err := m.awaitOrInstall(m.commits.Enqueue(intent))
	if err != nil {
		m.commits.Release(intent)
	}
	return err
}

// awaitOrInstall waits for the end of some commits, and installs those that have stalled.
func (m *Manager) awaitOrInstall(wait commit.Wait) error {
	for stalled := wait.NextStalled(); stalled != nil; stalled = wait.NextStalled() {
		if err := m.installAndRelease(stalled); err != nil {
			return err
		}
	}
	return nil
}

// validateAndLog returns the position of the commit in the log, or zero if there is no log.
func (m *Manager) validateAndLog(intent *commit.Intent, validate func() error) (wal.Position, error) {
	err := m.guard.Refusal()
	if err == nil && validate != nil {
		err = validate()
	}
	if err != nil || m.journal.Log == nil {
		return 0, err
	}
	// The commit will overwrite the plain writes in progress, so it must follow them in the log.
	if err := m.engine.AwaitWrites(&intent.Writes); err != nil {
		return 0, err
	}
	return m.journal.Append(intent.Writes.Ops())
}

// installAndRelease puts the writes of a published commit in the tree. After a failure the commit
// is stalled: it stays visible, and the next one to wait for it tries again.
func (m *Manager) installAndRelease(intent *commit.Intent) error {
	if err := m.engine.InstallCommit(intent); err != nil {
		m.commits.Stall(intent)
		return err
	}
	m.commits.Release(intent)
	return nil
}

// AwaitCommits waits until the commits in progress are all in the tree. If there is no log, it also
// holds new commits back until resume. Otherwise a checkpoint could have a part of a commit, with no
// log to supply the rest.
func (m *Manager) AwaitCommits() (resume func(), err error) {
	// This wait comes first, so that the barrier does not hold up others behind a large commit.
	if err := m.awaitOrInstall(m.commits.InProgress()); err != nil || m.journal.Log != nil {
		return func() {}, err
	}
	return m.hold(&commit.Intent{Barrier: true})
}

// HoldWrites waits for the commits in progress, and holds back every new write until resume.
func (m *Manager) HoldWrites() (resume func(), err error) {
	allKeys := record.Op{Kind: record.DeleteRange} // It only claims the keys, and is never published.
	return m.hold(intentFor(allKeys))
}

// hold locks the keys of an intent until resume. After an error, resume must not be called.
func (m *Manager) hold(intent *commit.Intent) (resume func(), err error) {
	return func() { m.commits.Release(intent) }, m.acquire(intent)
}

// validate gives ErrConflict if a key that tx has read has been written since. The
// intent of tx is held, so no other commit has those keys half installed. It closes the cut of tx.
func (tx *Tx) validate() error {
	// After this, the transaction has no use for its cut. Left open, the cut would
	// make its own writes keep undo records.
	defer tx.cutReader.Close()
	for span := range tx.intent.Reads.All {
		if err := tx.validateSpan(span); err != nil {
			return err
		}
	}
	return nil
}

// validateSpan asks the undo records whether a key of span has been written. Where they cannot
// tell, it compares the records at the cut with the present ones. A write that has left the records
// as they were cannot have changed what the transaction does.
func (tx *Tx) validateSpan(span record.Span) error {
	for {
		change, err := tx.cutReader.FirstChange(span)
		if change == nil {
			return err
		}
		// The writes of an overlay reach the tree after the cut, though tx has seen them.
		if change.Certain && len(appendOverlapping(nil, tx.overlays, change.Keys)) == 0 {
			return fault.ErrConflict
		}
		if err := tx.compare(change.Keys); errors.Is(err, fault.ErrCorrupt) {
			return fault.ErrConflict // The leaf is damaged, but the next attempt may not need it.
		} else if err != nil || change.Keys.Reaches(span.High) {
			return err
		}
		span.Low = change.Keys.High
	}
}

// compare gives ErrConflict unless span holds the records that tx saw at its start.
func (tx *Tx) compare(span record.Span) error {
	then, now := tx.through(tx.overlays).NewIter(span, engine.Passing), tx.reader.Live().NewIter(span, engine.Passing)
	defer then.Close()
	defer now.Close()
	for {
		was, is := then.Next(), now.Next()
		if err := cmp.Or(then.Err(), now.Err()); err != nil || !was && !is {
			return err
		}
		if !bytes.Equal(then.Key(), now.Key()) || !then.Expires().Equal(now.Stored().Expires) || !bytes.Equal(then.Value(), now.Value()) {
			return cmp.Or(then.Err(), now.Err(), fault.ErrConflict)
		}
	}
}
