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
package txn

import (
	"bytes"
	"errors"
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/wal"
)

// Manager starts and commits the transactions of one engine. It is safe for concurrent use.
type Manager struct {
	engine   *engine.Engine
	readOnly bool
	// gate closes before the engine does, so that no commit is cut off half way.
	gate       *life.Gate
	autocommit Tx
	_          [64]byte

	schedule schedule

	// These are a part of bftree.Stats, which documents them.
	Commits, Conflicts, Expired atomic.Uint64
	Snapshots                   atomic.Int64
}

// NewManager returns the manager of e.
func NewManager(e *engine.Engine, readOnly bool) *Manager {
	m := &Manager{engine: e, readOnly: readOnly, gate: life.NewGate()}
	m.schedule.changed = sched.NewSignal()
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
	return m.engine.Commits.Drain()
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

// write makes one operation. A put or a delete needs no intent, unless another commit
// has a claim on its key.
func (m *Manager) write(op record.Op) error {
	if err := m.Writable(); err != nil {
		return err
	}
	if m.needsEncoding(&op) {
		e := newEncoder()
		defer e.release()
		m.encode(e, &op)
		return m.applyStored(e.ops, false)
	}
	return m.writeStored(op)
}

// writeStored is write for an operation that has been encoded. A huge value that must be logged goes
// through a commit too, which logs it with no latch held.
func (m *Manager) writeStored(op record.Op) error {
	if op.Kind != record.DeleteRange && (m.engine.Journal.Log == nil || !engine.IsHuge(op.Value)) {
		if outcome, err := m.engine.Write(op); outcome != engine.Blocked {
			return err
		}
	}
	intent := new(commit.Intent)
	intent.Writes.Add(op)
	return m.commit(intent, nil, nil)
}

// Apply makes well-formed operations as one. It copies them, unless keep says that
// their memory will never change.
func (m *Manager) Apply(ops record.Ops, keep bool) error {
	if err := m.Writable(); err != nil {
		return err
	}
	if len(ops) == 0 {
		return m.engine.Tree.Guard.Err()
	}
	if stored := m.encodeAll(ops); stored != nil {
		ops, keep = stored, true
	}
	return m.applyStored(ops, keep)
}

func (m *Manager) applyStored(ops record.Ops, keep bool) error {
	if first, rest, _ := ops.Next(); len(rest) == 0 {
		return m.writeStored(first)
	}
	if !keep {
		ops = bytes.Clone(ops)
	}
	return m.commitOps(ops)
}

// commitOps commits stored operations, whose memory never changes.
func (m *Manager) commitOps(ops record.Ops) error {
	intent := new(commit.Intent)
	intent.Writes.Adopt(ops)
	return m.commit(intent, nil, nil)
}

var errUnmatched = errors.New("the key has another value")

// CompareAndSwap makes a put or a delete if its key has the value old, or for nil has
// none.
func (m *Manager) CompareAndSwap(op record.Op, old []byte) (bool, error) {
	if err := m.Writable(); err != nil {
		return false, err
	}
	if m.needsEncoding(&op) {
		e := newEncoder()
		defer e.release()
		m.encode(e, &op)
		op, _, _ = e.ops.Next()
	}
	// A large value goes through a commit, which compares before it writes anything.
	if !engine.IsLarge(op.Key, op.Value) && !engine.IsHuge(old) {
		if outcome, err := m.engine.CompareAndSwap(op, old); outcome != engine.Blocked {
			return outcome == engine.Applied && err == nil, err
		}
	}
	intent := new(commit.Intent)
	intent.Writes.Add(op)
	err := m.commit(intent, nil, func() error { return m.expect(op.Key, old) })
	if errors.Is(err, errUnmatched) {
		return false, nil
	}
	return err == nil, err
}

// expect checks that key, on which the caller holds an intent, has a value.
func (m *Manager) expect(key, expected []byte) error {
	live := m.engine.Live()
	info, err := live.Stat(key)
	if err == nil && info.ExpiredAt(time.Time{}) {
		info, err = engine.Info{}, fault.ErrNotFound
	}
	switch absent := errors.Is(err, fault.ErrNotFound); {
	case err != nil && !absent:
		return err
	case absent != (expected == nil), info.Size != len(expected):
		return errUnmatched
	case absent:
		return nil
	}
	value, err := live.Get(nil, key)
	if errors.Is(err, fault.ErrNotFound) || err == nil && !bytes.Equal(value, expected) {
		return errUnmatched
	}
	return err
}

// leastOverlapped is the number of writes from which installing them takes long enough to be worth
// overlapping with the sync.
const leastOverlapped = 100

// commit makes the writes of an intent, if validate agrees once the intent is held. It
// ends the caller's reservation, unless validate disagrees. Both may be nil.
func (m *Manager) commit(intent *commit.Intent, own *commit.Reservation, validate func() error) error {
	queue := &m.engine.Commits
	queue.Yield(&intent.Writes, own)
	if err := m.gate.Enter(); err != nil {
		return err
	}
	defer m.gate.Leave()
	if err := queue.Acquire(intent); err != nil {
		return err
	}
	position, err := m.prepare(intent, validate)
	if err != nil {
		queue.Release(intent)
		return err
	}
	queue.Publish(intent)
	own.End()
	if intent.Writes.Len() >= leastOverlapped {
		defer m.engine.Journal.StartSync(position)()
	}
	if m.engine.HasTables.Load() {
		m.scheduleDeadlines(&intent.Writes)
	}
	if err := m.install(intent); err != nil {
		if guard := m.engine.Tree.Guard; guard.Err() == nil {
			guard.Logger.Warn("a commit could not be installed, and will be tried again", "error", err)
		}
		queue.Stall(intent, func() error { return m.install(intent) })
		return err
	}
	queue.Release(intent)
	return m.engine.Journal.Await(position)
}

// prepare validates and logs a commit whose intent is held.
func (m *Manager) prepare(intent *commit.Intent, validate func() error) (wal.Position, error) {
	err := m.engine.Tree.Guard.Refusal()
	if err == nil && validate != nil {
		err = validate()
	}
	if err != nil || m.engine.Journal.Log == nil {
		return 0, err
	}
	// The commit will overwrite the plain writes in progress, so it must follow them in
	// the log.
	if err := m.engine.AwaitWrites(&intent.Writes); err != nil {
		return 0, err
	}
	return m.engine.Journal.AppendOps(intent.Writes.Ops())
}
