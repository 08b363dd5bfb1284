package txn

import (
	"errors"
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

type kind uint8

const (
	autocommit kind = iota // each call is a transaction of its own
	snapshot               // a view that Stats counts
	view                   // reads a cut
	update                 // reads a cut, and writes
)

// Tx is a transaction. One that can write belongs to one goroutine at a time.
type Tx struct {
	manager *Manager
	reader  *engine.Reader // the live one, or cutReader
	kind    kind
	ended   atomic.Bool

	cutReader engine.Reader
	overlays  []*keyset.Writes // of the moment of the cut

	*writeState // nil unless kind is update
}

// writeState is the part of a Tx that can write.
type writeState struct {
	intent      commit.Intent
	iters       []*Iter // open iterators; their present walks are not in intent.Reads yet
	reservation *commit.Reservation
	size        int // of the writes, as the user gave them
	tooLarge    error
	committed   bool
}

// Snapshot starts a transaction that only reads, and that Stats counts.
func (m *Manager) Snapshot() (*Tx, error) { return m.begin(snapshot) }

// View starts a transaction that only reads.
func (m *Manager) View() (*Tx, error) { return m.begin(view) }

// Begin starts a transaction that reads and writes.
func (m *Manager) Begin() (*Tx, error) {
	if err := m.Writable(); err != nil {
		return nil, err
	}
	return m.begin(update)
}

func (m *Manager) begin(kind kind) (*Tx, error) {
	if m.gate.Closed() {
		return nil, fault.ErrClosed
	}
	tx := &Tx{manager: m, kind: kind}
	tx.reader, tx.overlays = &tx.cutReader, m.engine.OpenReader(&tx.cutReader)
	switch kind {
	case snapshot:
		m.counters.Snapshots.Add(1)
	case update:
		tx.writeState = new(writeState)
	}
	return tx, nil
}

// Now returns the time at which the transaction judges deadlines, or zero for the present.
func (tx *Tx) Now() time.Time { return tx.reader.Now() }

// checkOpen returns ErrClosed once the transaction or the store has ended.
func (tx *Tx) checkOpen() error {
	if tx.ended.Load() || tx.manager.gate.Closed() {
		return fault.ErrClosed
	}
	return nil
}

// Writable returns the error that any write would give, or nil.
func (tx *Tx) Writable() error {
	switch err := tx.checkOpen(); {
	case err != nil:
		return err
	case tx.kind == snapshot, tx.kind == view, tx.manager.readOnly:
		return fault.ErrReadOnly
	case tx.kind == update:
		return tx.tooLarge
	default:
		return nil
	}
}

// Write makes an operation, or keeps a copy of it until Commit.
func (tx *Tx) Write(op record.Op) error {
	if tx.kind == autocommit {
		return tx.manager.write(op)
	}
	err := tx.charge(op.Size())
	if err == nil {
		tx.intent.Writes.Add(op)
	}
	return err
}

// WriteAll is Write of several operations as one. They count as size bytes towards the limit.
func (tx *Tx) WriteAll(ops record.Ops, size int) error {
	if tx.kind == autocommit {
		return tx.manager.Apply(ops, false)
	}
	if err := tx.charge(size); err != nil {
		return err
	}
	for op := range ops.All {
		tx.intent.Writes.Add(op)
	}
	return nil
}

// charge counts size bytes of writes, and returns why the transaction may not make them.
func (tx *Tx) charge(size int) error {
	if err := tx.Writable(); err != nil {
		return err
	}
	tx.size += size
	if tx.size > record.MaxBatchSize {
		tx.tooLarge = fmt.Errorf("%w: the transaction's writes pass MaxBatchSize, %d bytes", fault.ErrTooLarge, record.MaxBatchSize)
	}
	return tx.tooLarge
}

// FirstWritten returns the transaction's first put or delete of a key at or above from.
func (tx *Tx) FirstWritten(from []byte) (op record.Op, found bool) {
	if tx.kind != update {
		return op, false
	}
	return tx.intent.Writes.Seek(from, record.Forward)
}

// MarkRead counts key as read, so that a write to it by another commit causes a conflict. The
// transaction must be one that can write.
func (tx *Tx) MarkRead(key []byte) { tx.intent.Reads.AddKey(key) }

// MarkInternal says that the transaction's writes change nothing that a user can see. They then cause
// no conflict, and Stats does not count the transaction.
func (tx *Tx) MarkInternal() { tx.intent.Internal = true }

// Commit ends the transaction, and makes its writes unless it gives ErrConflict.
func (tx *Tx) Commit() error {
	defer tx.Rollback() // After a commit, this only releases the cut.
	if err := tx.checkOpen(); err != nil || tx.kind != update {
		return err
	}
	err := tx.tooLarge
	if err == nil && tx.intent.Writes.Len() > 0 {
		for _, it := range tx.iters {
			it.endWalk() // What an open iterator has passed counts as read.
		}
		err = tx.manager.commit(&tx.intent, tx.reservation, tx.validate)
	}
	tx.committed = err == nil
	switch {
	case tx.intent.Internal:
	case tx.committed:
		tx.manager.counters.Commits.Add(1)
	case errors.Is(err, fault.ErrConflict):
		tx.manager.counters.Conflicts.Add(1)
	}
	return err
}

// Rollback ends the transaction, unless it has ended.
func (tx *Tx) Rollback() {
	if !tx.ended.Swap(true) {
		tx.cutReader.Close()
		if tx.kind == snapshot {
			tx.manager.counters.Snapshots.Add(-1)
		}
	}
}
