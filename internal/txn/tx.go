package txn

import (
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/cut"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
)

type kind uint8

const (
	autocommit kind = iota
	snapshot        // a view that Stats counts
	view
	update
)

// Tx is a transaction. One that can write belongs to one goroutine at a time.
type Tx struct {
	manager *Manager
	reader  *engine.Reader // the live one, or atCut
	kind    kind
	ended   atomic.Bool

	atCut    engine.Reader
	overlays []*keyset.Writes // of the moment of the cut

	*changes // nil unless kind is update
}

// changes is the part of a Tx that can write.
type changes struct {
	intent      commit.Intent
	iters       []*Iter // open, so with a walk that intent.Reads lacks
	reservation *commit.Reservation
	size        int // of the writes, as the user gave them
	tooLarge    error
	committed   bool
}

// Snapshot starts a transaction that only reads, and that Stats counts.
func (m *Manager) Snapshot() (*Tx, error) {
	tx, err := m.begin(snapshot)
	if err == nil {
		m.Snapshots.Add(1)
	}
	return tx, err
}

// View starts a transaction that only reads.
func (m *Manager) View() (*Tx, error) { return m.begin(view) }

// Begin starts a transaction that reads and writes.
func (m *Manager) Begin() (*Tx, error) {
	if err := m.Writable(); err != nil {
		return nil, err
	}
	tx, err := m.begin(update)
	if err == nil {
		tx.changes = new(changes)
	}
	return tx, err
}

func (m *Manager) begin(kind kind) (*Tx, error) {
	if m.gate.Closed() {
		return nil, fault.ErrClosed
	}
	c, overlays := m.now()
	tx := &Tx{manager: m, kind: kind, overlays: overlays}
	tx.reader = &tx.atCut
	tx.atCut.Open(m.engine, c, sched.Now())
	return tx, nil
}

// now returns the present state of the store: a cut, and the overlays on top of it.
func (m *Manager) now() (c *cut.Cut, overlays []*keyset.Writes) {
	t, queue := m.engine.Tree, &m.engine.Commits
	// While nobody writes, readers share one cut and take no lock. The cut must be from
	// before the overlays are read, and still be current after.
	if c = t.Cuts().Share(); c != nil {
		if overlays = queue.Overlays(); c.Current() {
			return c, overlays
		}
		t.ReleaseCut(c)
	}
	overlays = queue.OverlaysAt(func() {
		c = t.TakeCut()
	})
	return c, overlays
}

// open returns ErrClosed once the transaction or the store has ended.
func (tx *Tx) open() error {
	if tx.ended.Load() || tx.manager.gate.Closed() {
		return fault.ErrClosed
	}
	return nil
}

// Writable returns the error that any write would give, or nil.
func (tx *Tx) Writable() error {
	switch err := tx.open(); {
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
	if err := tx.Writable(); err != nil {
		return err
	}
	if tx.size += op.Size(); tx.size > record.MaxBatchSize {
		tx.tooLarge = fmt.Errorf("%w: the transaction's writes pass MaxBatchSize, %d bytes", fault.ErrTooLarge, record.MaxBatchSize)
		return tx.tooLarge
	}
	if !tx.manager.needsEncoding(&op) {
		tx.intent.Writes.Add(op)
		return nil
	}
	e := newEncoder()
	defer e.release()
	tx.manager.encode(e, &op)
	for stored := range e.ops.All {
		tx.intent.Writes.Add(stored)
	}
	return nil
}

// Commit ends the transaction, and makes its writes unless it gives ErrConflict.
func (tx *Tx) Commit() error {
	if err := tx.open(); err != nil || tx.kind != update {
		tx.Rollback()
		return err
	}
	defer tx.Rollback()
	err := tx.tooLarge
	if err == nil && tx.intent.Writes.Len() > 0 {
		for _, it := range tx.iters {
			it.endWalk()
		}
		err = tx.manager.commit(&tx.intent, tx.reservation, tx.validate)
	}
	if tx.committed = err == nil; tx.intent.Unseen {
		return err
	} else if tx.committed {
		tx.manager.Commits.Add(1)
	} else if errors.Is(err, fault.ErrConflict) {
		tx.manager.Conflicts.Add(1)
	}
	return err
}

// Rollback ends the transaction, unless it has ended.
func (tx *Tx) Rollback() {
	if !tx.ended.Swap(true) {
		if tx.atCut.Close(); tx.kind == snapshot {
			tx.manager.Snapshots.Add(-1)
		}
	}
}
