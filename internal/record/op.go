package record

import (
	"encoding/binary"
	"errors"

	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// Kind is a kind of operation. The values are part of the format.
type Kind uint8

// The operations.
const (
	Put         Kind = 1
	Delete      Kind = 2
	DeleteRange Kind = 3
	// PutTagged is a put whose value is encoded by package tagged, with no extent.
	PutTagged Kind = 4
)

// MaxHeader is the most that an operation takes beside its key and value.
const MaxHeader = 7

// MaxBatchSize bounds the encoding of a batch or a transaction.
const MaxBatchSize = 256 << 20

// MaxBound is the length of the longest bound of a range. Keys are shorter, so that
// each has a successor.
const MaxBound = minipage.MaxStoredKeySize

// Op is one operation.
type Op struct {
	Kind       Kind
	Key, Value []byte
}

// AppendHeader appends all of op's encoding but its key and value.
func (op *Op) AppendHeader(dst []byte) []byte {
	dst = binary.AppendUvarint(append(dst, byte(op.Kind)), uint64(len(op.Key)))
	return binary.AppendUvarint(dst, uint64(len(op.Value)))
}

// Size returns the length of op's encoding.
func (op *Op) Size() int {
	var header [MaxHeader]byte
	return len(op.AppendHeader(header[:0])) + len(op.Key) + len(op.Value)
}

// Span returns the keys of a range deletion.
func (op *Op) Span() Span { return Span{Low: op.Key, High: op.Value} }

// Ops is a list of encoded operations. It is both a Batch's memory and a log record. Each is:
//
//	| kind 1 | key length, uvarint | value length, uvarint | key | value |
//
// A range deletion has the low fence as its key and the high fence as its value.
type Ops []byte

// Append appends op.
func (ops Ops) Append(op Op) Ops { return append(append(op.AppendHeader(ops), op.Key...), op.Value...) }

// ErrMalformed is the result of bytes that Append cannot have made.
var ErrMalformed = errors.New("malformed operation")

// Next returns the first operation, whose key and value lie in ops, and the rest.
func (ops Ops) Next() (op Op, rest Ops, err error) {
	if len(ops) == 0 {
		return Op{}, nil, ErrMalformed
	}
	op.Kind, rest = Kind(ops[0]), ops[1:]
	var lengths [2]uint64
	for i := range lengths {
		length, n := binary.Uvarint(rest)
		if n <= 0 || length > tagged.MaxSize+tagged.MaxOverhead {
			return Op{}, nil, ErrMalformed
		}
		lengths[i], rest = length, rest[n:]
	}
	end := lengths[0] + lengths[1]
	if end > uint64(len(rest)) {
		return Op{}, nil, ErrMalformed
	}
	op.Key, op.Value = rest[:lengths[0]], rest[lengths[0]:end]
	if !op.valid() {
		return Op{}, nil, ErrMalformed
	}
	return op, rest[end:], nil
}

func (op *Op) valid() bool {
	if op.Kind == DeleteRange {
		return len(op.Key) <= MaxBound && len(op.Value) <= MaxBound &&
			(len(op.Value) == 0 || string(op.Key) < string(op.Value))
	}
	if len(op.Key) == 0 || len(op.Key) >= MaxBound {
		return false
	}
	if op.Kind == PutTagged {
		v, err := tagged.Parse(op.Value)
		return err == nil && !v.InExtent() && len(v.Payload) <= tagged.MaxSize
	}
	return op.Kind == Put && len(op.Value) <= tagged.MaxSize || op.Kind == Delete && len(op.Value) == 0
}

// All yields the operations, up to the first that is malformed.
func (ops Ops) All(yield func(Op) bool) {
	for len(ops) > 0 {
		op, rest, err := ops.Next()
		if err != nil || !yield(op) {
			return
		}
		ops = rest
	}
}

// Validate checks that every operation is well formed.
func (ops Ops) Validate() (err error) {
	for len(ops) > 0 && err == nil {
		_, ops, err = ops.Next()
	}
	return err
}
