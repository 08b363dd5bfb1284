package txn

import (
	"sync"
	"time"

	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// This file is where a user's put becomes what is logged and stored. Its value is compressed, and
// a deadline gets an entry in the table of deadlines. A user's put has a deadline if it is tagged.

// needsEncoding reports whether a user's operation is not stored as it is.
func (m *Manager) needsEncoding(op *record.Op) bool {
	return op.Kind == record.PutTagged || op.Kind == record.Put && m.engine.Codec.Worthwhile(op.Value)
}

// encoder is the memory in which operations are encoded.
type encoder struct {
	ops   record.Ops
	value []byte
}

var encoders = sync.Pool{New: func() any { return new(encoder) }}

func newEncoder() *encoder { return encoders.Get().(*encoder) }

func (e *encoder) release() {
	if e.ops = e.ops[:0]; cap(e.ops)+cap(e.value) <= 1<<20 {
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
	if codec := m.engine.Codec; codec.Worthwhile(v.Payload) {
		b := compress.NewBuffers()
		defer b.Release()
		if packed, ok := codec.Compress(v.Payload, b); ok {
			packed.Expires = v.Expires
			v = packed
		}
	}
	if v.IsPlain() {
		e.ops = e.ops.Append(record.Op{Kind: record.Put, Key: op.Key, Value: v.Payload})
		return
	}
	e.value = v.Append(e.value[:0])
	if e.ops = e.ops.Append(record.Op{Kind: record.PutTagged, Key: op.Key, Value: e.value}); !v.Expires.IsZero() {
		m.engine.HasTables.Store(true)
		e.value = appendDeadlineKey(e.value[:0], v.Expires, op.Key)
		e.ops = e.ops.Append(record.Op{Kind: record.Put, Key: e.value, Value: op.Key})
	}
}

// encodeAll returns the stored form of a user's operations, or nil if that is what they are.
func (m *Manager) encodeAll(ops record.Ops) record.Ops {
	needed := false
	for op := range ops.All {
		if needed = m.needsEncoding(&op); needed {
			break
		}
	}
	if !needed {
		return nil
	}
	e := encoder{ops: make(record.Ops, 0, len(ops)/2)}
	for op := range ops.All {
		m.encode(&e, &op)
	}
	return e.ops
}

// ExpiringPut returns a user's put with a deadline, which may be zero for none.
func ExpiringPut(key, value []byte, at time.Time) record.Op {
	if at.IsZero() {
		return record.Op{Kind: record.Put, Key: key, Value: value}
	}
	v := tagged.Value{Expires: at, Payload: value}
	return record.Op{Kind: record.PutTagged, Key: key, Value: v.Append(make([]byte, 0, len(value)+tagged.MaxOverhead))}
}
