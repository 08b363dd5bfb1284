// Package values gives values their compression and their deadlines. It is a client of package txn: it
// turns a user's put into stored operations before any lock is taken, and removes expired keys with
// ordinary transactions. The log, the cache and the leaves all hold the stored form, and the engine
// decodes that when a value is read.
//
// The store keeps two tables for this among its own keys: dictionaries (tables.go) and deadlines (expiry.go).
package values

import (
	"sync"
	"time"

	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/txn"
)

// Manager makes the writes of users. It is safe for concurrent use.
type Manager struct {
	engine       *engine.Engine
	transactions *txn.Manager
	codec        *compress.Codec
	guard        *life.Guard
	counters     *stats.Counters
	_            [64]byte
	schedule     schedule
}

// NewManager returns the manager of e, which was made with config.
func NewManager(e *engine.Engine, config *engine.Config, transactions *txn.Manager) *Manager {
	m := &Manager{engine: e, transactions: transactions, codec: config.Codec, guard: config.Guard, counters: config.Counters}
	m.schedule.changed = sched.NewSignal()
	return m
}

// Write is tx.Write of a user's operation.
func (m *Manager) Write(tx *txn.Tx, op record.Op) error {
	if !m.needsEncoding(&op) {
		return tx.Write(op)
	}
	if err := tx.Writable(); err != nil {
		return err
	}
	e := newEncoder()
	m.encode(e, &op)
	err := tx.WriteAll(e.ops, op.Size())
	if tx == m.transactions.Autocommit() { // Any other has only kept the write until its Commit.
		m.schedule.bringForward(e.earliest)
	}
	e.release()
	return err
}

// Apply is txn.Manager.Apply of a user's operations. The caller has seen that the store is writable.
func (m *Manager) Apply(ops record.Ops, keep bool) error {
	for op := range ops.All {
		if m.needsEncoding(&op) {
			return m.encodeAndApply(ops)
		}
	}
	return m.transactions.Apply(ops, keep)
}

func (m *Manager) encodeAndApply(ops record.Ops) error {
	e := encoder{ops: make(record.Ops, 0, len(ops)/2)}
	for op := range ops.All {
		m.encode(&e, &op)
	}
	defer m.schedule.bringForward(e.earliest)
	return m.transactions.Apply(e.ops, true)
}

// CompareAndSwap is txn.Manager.CompareAndSwap of a user's operation, which has no deadline.
func (m *Manager) CompareAndSwap(op record.Op, old []byte) (bool, error) {
	if m.needsEncoding(&op) {
		e := newEncoder()
		defer e.release()
		m.encode(e, &op)
		op, _, _ = e.ops.Next()
	}
	return m.transactions.CompareAndSwap(op, old)
}

// Commit is tx.Commit of a user's transaction.
func (m *Manager) Commit(tx *txn.Tx) error {
	defer m.scheduleDeadlines(tx)
	return tx.Commit()
}

// Update is txn.Manager.Update of a user's transaction.
func (m *Manager) Update(fn func(*txn.Tx) error) error {
	var last *txn.Tx
	err := m.transactions.Update(func(tx *txn.Tx) error {
		last = tx
		return fn(tx)
	})
	if last != nil {
		m.scheduleDeadlines(last)
	}
	return err
}

// needsEncoding reports whether a user's operation is not stored as it is. A user's put is tagged
// if it has a deadline.
func (m *Manager) needsEncoding(op *record.Op) bool {
	return op.Kind == record.PutTagged || op.Kind == record.Put && m.codec.Worthwhile(op.Value)
}

// encoder is the memory in which operations are encoded.
type encoder struct {
	ops      record.Ops
	earliest time.Time // of the deadlines in ops, or zero
	value    []byte
}

var encoders = sync.Pool{New: func() any { return new(encoder) }}

func newEncoder() *encoder { return encoders.Get().(*encoder) }

func (e *encoder) release() {
	e.ops, e.earliest = e.ops[:0], time.Time{}
	if cap(e.ops)+cap(e.value) <= 1<<20 {
		encoders.Put(e)
	}
}

// encode appends the stored form of a user's operation to e.ops.
func (m *Manager) encode(e *encoder, op *record.Op) {
	if !m.needsEncoding(op) {
		e.ops = e.ops.Append(*op)
		return
	}
	v, _ := engine.ValueOf(op) // Package bftree has made it.
	if m.codec.Worthwhile(v.Payload) {
		b := compress.NewBuffers()
		defer b.Release()
		if packed, ok := m.codec.Compress(v.Payload, b); ok {
			packed.Expires = v.Expires
			v = packed
		}
	}
	if v.IsPlain() {
		e.ops = e.ops.Append(record.Op{Kind: record.Put, Key: op.Key, Value: v.Payload})
		return
	}
	e.value = v.Append(e.value[:0])
	e.ops = e.ops.Append(record.Op{Kind: record.PutTagged, Key: op.Key, Value: e.value})
	if !v.Expires.IsZero() {
		m.engine.HasTables.Store(true)
		e.value = appendDeadlineKey(e.value[:0], v.Expires, op.Key)
		e.earliest = earlier(e.earliest, deadlineOf(e.value)) // Keeping v.Expires would move op to the heap.
		e.ops = e.ops.Append(record.Op{Kind: record.Put, Key: e.value, Value: op.Key})
	}
}

// ExpiringPut returns a user's put with a deadline, which may be zero for none.
func ExpiringPut(key, value []byte, at time.Time) record.Op {
	if at.IsZero() {
		return record.Op{Kind: record.Put, Key: key, Value: value}
	}
	v := tagged.Value{Expires: at, Payload: value}
	return record.Op{Kind: record.PutTagged, Key: key, Value: v.Append(make([]byte, 0, len(value)+tagged.MaxOverhead))}
}
