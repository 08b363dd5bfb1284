package values

import (
	"sync"
	"time"

	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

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
