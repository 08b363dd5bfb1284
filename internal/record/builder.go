package record

import (
	"slices"

	"github.com/gobftree/go-bftree/internal/base/lock"
)

// pieceSize is the length up to which a list grows by doubling. Beyond it, a Builder
// adds pieces of this size and joins them once, since each step of growing one slice
// would leave a copy of the whole list for the garbage collector.
const pieceSize = 1 << 20

// Builder collects operations in little more memory than they take. Its zero value
// is empty. Calls of Ops may overlap one another, but no other call.
type Builder struct {
	flat   Ops     // the operations, unless there are pieces
	pieces *pieces // nil while flat has room or may grow
	size   int
}

// pieces is a list of operations that is cut at any byte.
type pieces struct {
	joining lock.Mutex[lock.Innermost]
	list    []Ops
}

// Size returns the length of the encoded operations.
func (b *Builder) Size() int { return b.size }

// Append adds op.
func (b *Builder) Append(op Op) {
	var memory [MaxHeader]byte
	header := op.AppendHeader(memory[:0])
	b.size += len(header) + len(op.Key) + len(op.Value)
	if b.pieces == nil && b.size > cap(b.flat) {
		if b.size <= pieceSize || len(b.flat) == 0 {
			b.flat = append(make(Ops, 0, max(b.size, min(2*cap(b.flat), pieceSize))), b.flat...)
		} else {
			b.flat, b.pieces = nil, &pieces{list: []Ops{b.flat}}
		}
	}
	if b.pieces == nil {
		b.flat = append(append(append(b.flat, header...), op.Key...), op.Value...)
		return
	}
	b.pieces.write(header)
	b.pieces.write(op.Key)
	b.pieces.write(op.Value)
}

func (p *pieces) write(data []byte) {
	for {
		last := &p.list[len(p.list)-1]
		fits := min(len(data), cap(*last)-len(*last))
		*last, data = append(*last, data[:fits]...), data[fits:]
		if len(data) == 0 {
			return
		}
		p.list = append(p.list, make(Ops, 0, pieceSize))
	}
}

// Ops returns the operations, which are valid until Reset.
func (b *Builder) Ops() Ops {
	p := b.pieces
	if p == nil {
		return b.flat
	}
	p.joining.Lock()
	defer p.joining.Unlock()
	if len(p.list) > 1 {
		p.list = []Ops{slices.Concat(p.list...)}
	}
	return p.list[0]
}

// Reset empties the list. It keeps the memory of the last result of Ops.
func (b *Builder) Reset() {
	if b.pieces != nil {
		b.flat = b.pieces.list[0]
	}
	*b = Builder{flat: b.flat[:0]}
}
