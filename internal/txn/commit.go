package txn

import (
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/wal"
)

// leastOverlapped is the number of writes from which installing them takes long enough to be worth
// overlapping with the sync.
const leastOverlapped = 100

// commit locks the keys of an intent, calls validate, and makes the writes unless validate fails. The
// caller's reservation, own, ends when the writes are published. Both own and validate may be nil.
func (m *Manager) commit(intent *commit.Intent, own *commit.Reservation, validate func() error) error {
	m.commits.AwaitReservations(&intent.Writes, own)
	if err := m.gate.Enter(); err != nil {
		return err
	}
	defer m.gate.Leave()
	if err := m.acquire(intent); err != nil {
		return err
	}
	position, err := m.validateAndLog(intent, validate)
	if err != nil {
		m.commits.Release(intent)
		return err
	}
	m.commits.Publish(intent) // This is the moment of the commit.
	own.End()
	if intent.Writes.Len() >= leastOverlapped {
		awaitSyncer := m.journal.StartSync(position)
		defer awaitSyncer()
	}
	if err := m.installAndRelease(intent); err != nil {
		if m.guard.Err() == nil {
			m.guard.Logger.Warn("a commit could not be installed, and will be tried again", "error", err)
		}
		return err
	}
	return m.journal.Await(position)
}

// acquire locks the keys of an intent. It fails if a stalled commit is in the way, and still cannot be
// installed.
func (m *Manager) acquire(intent *commit.Intent) error {
	err := m.await(m.commits.Enqueue(intent))
	if err != nil {
		m.commits.Release(intent)
	}
	return err
}

// await waits for the end of some commits, and installs those that have stalled.
func (m *Manager) await(wait commit.Wait) error {
	for stalled := wait.NextStalled(); stalled != nil; stalled = wait.NextStalled() {
		if err := m.installAndRelease(stalled); err != nil {
			return err
		}
	}
	return nil
}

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
	return m.journal.AppendOps(intent.Writes.Ops())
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
	if err := m.await(m.commits.InProgress()); err != nil || m.journal.Log != nil {
		return func() {}, err
	}
	return m.hold(&commit.Intent{Barrier: true})
}

// HoldWrites waits for the commits in progress, and holds back every new write until resume.
func (m *Manager) HoldWrites() (resume func(), err error) {
	return m.hold(intentFor(record.Op{Kind: record.DeleteRange})) // It claims all keys, and is never published.
}

func (m *Manager) hold(intent *commit.Intent) (resume func(), err error) {
	return func() { m.commits.Release(intent) }, m.acquire(intent)
}
