// Package txn makes transactions of the engine's single writes. Batches, snapshots and
// plain calls are special cases of them.
//
// Concurrency control is optimistic. A transaction reads a cut, through the overlays of
// the commits that were being installed at that moment, and keeps its writes to itself.
// To commit, it locks what it has read and written (package commit), checks that nothing
// it read has been written since its cut, logs its writes, publishes them as an overlay,
// and installs them in the tree.
//
// A transaction that writes takes effect when it is published: its locks keep what it
// has read current until then. One that only reads takes effect at its cut. Both moments
// lie within the call, so transactions are strictly serializable.
//
// Operations and values are in their stored form here. Package values encodes a user's.
package txn

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
)

// Manager starts and commits the transactions of one engine. It is safe for concurrent use.
type Manager struct {
	engine   *engine.Engine
	commits  *commit.Queue
	journal  *commit.Journal
	guard    *life.Guard
	counters *stats.Counters
	readOnly bool
	// gate closes before the guard does, so that no commit is cut off half way.
	gate       *life.Gate
	autocommit Tx
}

// NewManager returns the manager of e, which was made with config.
func NewManager(e *engine.Engine, config *engine.Config) *Manager {
	m := &Manager{
		engine: e, commits: config.Commits, journal: config.Journal, guard: config.Guard, counters: config.Counters,
		readOnly: config.ReadOnly, gate: life.NewGate(),
	}
	m.autocommit = Tx{manager: m, reader: e.Live(), kind: autocommit}
	return m
}

// Autocommit returns the Tx in which each call is a transaction of its own. It never
// ends, and is safe for concurrent use.
func (m *Manager) Autocommit() *Tx { return &m.autocommit }

// Close refuses new commits, waits for those in progress, and tries once more to install
// any that has stalled. After a failure it may be called again, for as long as the
// engine runs. It does not wait for open transactions.
func (m *Manager) Close() error {
	_ = m.gate.Close() // It fails only if it is closed already.
	return m.awaitOrInstall(m.commits.InProgress())
}

// Writable returns the error for a write to a store that is closed or read-only.
func (m *Manager) Writable() error {
	switch {
	case m.gate.Closed():
		return fault.ErrClosed
	case m.readOnly:
		return fault.ErrReadOnly
	default:
		return nil
	}
}

// write makes one operation. A put or a delete needs no intent, unless another commit has a claim on
// its key. A huge value goes through a commit too, so that no latch is held while it is logged.
func (m *Manager) write(op record.Op) error {
	if err := m.Writable(); err != nil {
		return err
	}
	if op.Kind != record.DeleteRange && (m.journal.Log == nil || !engine.IsHuge(op.Value)) {
		if outcome, err := m.engine.Write(op); outcome != engine.Blocked {
			return err
		}
	}
	return m.commit(intentFor(op), nil, nil)
}

func intentFor(op record.Op) *commit.Intent {
	intent := new(commit.Intent)
	intent.Writes.Add(op)
	return intent
}

// Apply commits well-formed operations atomically. It copies them, unless keep says that their memory
// will never change.
func (m *Manager) Apply(ops record.Ops, keep bool) error {
	if err := m.Writable(); err != nil || len(ops) == 0 {
		return cmp.Or(err, m.guard.Err())
	}
	if first, rest, _ := ops.Next(); len(rest) == 0 {
		return m.write(first)
	}
	if !keep {
		ops = bytes.Clone(ops)
	}
	intent := new(commit.Intent)
	intent.Writes.Adopt(ops)
	return m.commit(intent, nil, nil)
}

var errUnmatched = errors.New("the key has another value")

// CompareAndSwap makes a put or a delete if its key has the value old. A nil old asks for the key to be
// absent.
func (m *Manager) CompareAndSwap(op record.Op, old []byte) (bool, error) {
	if err := m.Writable(); err != nil {
		return false, err
	}
	// A large value goes through a commit, which compares before it writes anything.
	if !engine.IsLarge(op.Key, op.Value) && !engine.IsHuge(old) {
		if outcome, err := m.engine.CompareAndSwap(op, old); outcome != engine.Blocked {
			return outcome == engine.Applied && err == nil, err
		}
	}
	err := m.commit(intentFor(op), nil, func() error {
		holds, err := m.engine.Holds(op.Key, old)
		if err == nil && !holds {
			return errUnmatched
		}
		return err
	})
	if errors.Is(err, errUnmatched) {
		return false, nil
	}
	return err == nil, err
}
