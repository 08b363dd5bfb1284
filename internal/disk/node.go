package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"sort"
	"sync"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// MaxFanout is the most children that a node has.
const MaxFanout = 64

// NodeRef refers to a node on disk. Its zero value refers to none.
type NodeRef struct {
	At     mapping.Location // of the node's first page
	Height uint8            // 1 for a bottom node
	Totals
}

// Totals are sums over a node and all that is below it.
type Totals struct {
	Leaves     uint64
	LeafSlots  uint64 // leaves that have a slot
	Fill       uint64 // of those slots, in units of mapping.FillUnit
	IndexSlots uint64
}

// Add adds other to t.
func (t *Totals) Add(other Totals) {
	t.Leaves += other.Leaves
	t.LeafSlots += other.LeafSlots
	t.Fill += other.Fill
	t.IndexSlots += other.IndexSlots
}

// Node is a node of the index as it is on disk: the bytes of one chain. Numbers without a size
// are uvarints.
//
//	node   | height | born | changed | number of entries | entries |
//	entry  | bytes shared with the last low fence | length of the rest | the rest
//	       | slot 4 | generation 4 | child or leaf |
//	child  | leaves | leaf slots | fill | index slots |
//	leaf   | records | fill | has large values | age | length | changes |
//
// A leaf's age is the node's born minus the leaf's. Its changes are a mini-page of its dirty
// records, or nothing.
type Node struct {
	Height uint8 // 1 if the entries are leaves
	// Born is no later than the epoch from which the node's slots are live.
	Born mapping.Epoch
	// Changed is the epoch of the last change to one of the entries' leaves.
	Changed mapping.Epoch
	Entries []Entry

	Span  record.Span    // set by ReadNode
	Slots []mapping.Slot // set by ReadNode and WriteNode
}

// Entry is a child or a leaf of a Node.
type Entry struct {
	Low   []byte
	Child NodeRef

	Leaf    mapping.Leaf
	Born    mapping.Epoch // no later than the epoch from which the leaf's slot is live
	Changes minipage.Page
}

// SpanOf returns the fences of entry i of a node that has been read.
func (n *Node) SpanOf(i int) record.Span {
	if i+1 < len(n.Entries) {
		return record.Span{Low: n.Entries[i].Low, High: n.Entries[i+1].Low}
	}
	return record.Span{Low: n.Entries[i].Low, High: n.Span.High}
}

// Locate returns the entry with which a walk from a fence starts, or -1 if that lies
// outside the node: see index.Node.Locate.
func (n *Node) Locate(from []byte, direction record.Direction) int {
	if direction == record.Forward && !record.Below(from, n.Span.High) || direction == record.Backward && !n.Span.Reaches(from) {
		return -1
	}
	return sort.Search(len(n.Entries), func(i int) bool {
		if direction == record.Forward {
			return bytes.Compare(from, n.Entries[i].Low) < 0
		}
		return !record.Below(n.Entries[i].Low, from)
	}) - 1
}

// totals sums the entries, and the node's own slots.
func (n *Node) totals(slots int) Totals {
	totals := Totals{IndexSlots: uint64(slots)}
	for i := range n.Entries {
		e := &n.Entries[i]
		if n.Height > 1 {
			totals.Add(e.Child.Totals)
		} else {
			totals.Add(Totals{Leaves: 1, LeafSlots: uint64(SlotsAt(e.Leaf.Location)), Fill: uint64(e.Leaf.Fill)})
		}
	}
	return totals
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// WriteNode writes n to slots that it reserves, and sets n.Slots.
func (f *File) WriteNode(n *Node) (NodeRef, error) {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = n.encode((*buffer)[:0])
	chain, err := f.WriteChain(NodePage, *buffer)
	n.Slots = chain.Slots
	return NodeRef{At: chain.At, Height: n.Height, Totals: n.totals(len(chain.Slots))}, err
}

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		dst = binary.AppendUvarint(dst, number)
	}
	return dst
}

func appendLocation(dst []byte, at mapping.Location) []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(dst, uint32(at.Slot)), uint32(at.Generation))
}

func (n *Node) encode(dst []byte) []byte {
	dst = appendNumbers(dst, uint64(n.Height), uint64(n.Born), uint64(n.Changed), uint64(len(n.Entries)))
	var last []byte
	for i := range n.Entries {
		e := &n.Entries[i]
		shared := minipage.CommonPrefix(last, e.Low)
		dst, last = append(appendNumbers(dst, uint64(shared), uint64(len(e.Low)-shared)), e.Low[shared:]...), e.Low
		if n.Height > 1 {
			dst = appendNumbers(appendLocation(dst, e.Child.At), e.Child.Leaves, e.Child.LeafSlots, e.Child.Fill, e.Child.IndexSlots)
			continue
		}
		var hasLarge uint64
		if e.Leaf.HasLarge {
			hasLarge = 1
		}
		dst = appendNumbers(appendLocation(dst, e.Leaf.Location),
			uint64(e.Leaf.Records), uint64(e.Leaf.Fill), hasLarge, uint64(n.Born-e.Born), uint64(len(e.Changes)))
		dst = append(dst, e.Changes...)
	}
	return dst
}

// ReadNode reads the node at ref, which must cover span. The result shares no memory.
func (f *File) ReadNode(ref NodeRef, span record.Span) (*Node, error) {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	data, chain, err := f.ReadChain((*buffer)[:0], NodePage, ref.At)
	*buffer = data
	if err != nil {
		return nil, err
	}
	n, err := decodeNode(data, span.Clone())
	if err == nil && (n.Height != ref.Height || n.totals(len(chain.Slots)) != ref.Totals) {
		err = errors.New("the index node differs from what its parent says")
	}
	if err != nil {
		return nil, f.Corrupt(ref.At.Slot, err.Error())
	}
	n.Slots = chain.Slots
	return n, nil
}

var errMalformedNode = errors.New("the index node is malformed")

func decodeNode(data []byte, span record.Span) (*Node, error) {
	in := input{rest: data}
	header, count := in.nodeHeader()
	n := &header
	n.Entries, n.Span = make([]Entry, count), span
	var last []byte
	for i := range n.Entries {
		e := in.entry(n, last)
		if i == 0 && !bytes.Equal(e.Low, span.Low) || i > 0 && bytes.Compare(e.Low, last) <= 0 || !record.Below(e.Low, span.High) {
			return nil, errMalformedNode
		}
		n.Entries[i], last = e, e.Low
	}
	if in.failed || len(in.rest) > 0 || n.Height == 0 || len(n.Entries) == 0 {
		return nil, errMalformedNode
	}
	return n, n.checkChanges()
}

// nodeHeader returns a node with no entries yet, and their number.
func (in *input) nodeHeader() (_ Node, count uint64) {
	return Node{Height: uint8(in.number(math.MaxUint8)), Born: in.epoch(), Changed: in.epoch()}, in.number(MaxFanout)
}

// entry returns the next entry of n, given the low fence of the last.
func (in *input) entry(n *Node, last []byte) (e Entry) {
	shared := in.number(uint64(len(last)))
	e.Low = append(last[:shared:shared], in.take(in.number(minipage.MaxStoredKeySize-shared))...)
	if n.Height > 1 {
		e.Child = NodeRef{At: in.location(), Height: n.Height - 1, Totals: Totals{
			Leaves: in.number(math.MaxInt64), LeafSlots: in.number(math.MaxInt64),
			Fill: in.number(math.MaxInt64), IndexSlots: in.number(math.MaxInt64),
		}}
		return e
	}
	e.Leaf = mapping.Leaf{
		Location: in.location(), Records: uint16(in.number(math.MaxUint16)),
		Fill: uint8(in.number(math.MaxUint8)), HasLarge: in.number(1) == 1,
	}
	e.Born = n.Born - mapping.Epoch(in.number(uint64(n.Born)))
	if changes := in.take(in.number(minipage.MaxSize)); len(changes) > 0 {
		e.Changes = bytes.Clone(changes)
	}
	return e
}

func (n *Node) checkChanges() error {
	for i := range n.Entries {
		e, span := &n.Entries[i], n.SpanOf(i)
		if e.Changes == nil {
			continue
		}
		if page, err := minipage.Parse(e.Changes); err != nil || page.Dirty() != page.Len() || !page.HasFences(span.Low, span.High) {
			return errors.New("a leaf's unmerged records are malformed")
		}
		if e.Leaf.Slot == 0 {
			e.Changes.MarkWhole()
		}
	}
	return nil
}

// input is bytes that are decoded. Once it has failed, it gives zeros.
type input struct {
	rest   []byte
	failed bool
}

func (in *input) fail() { in.rest, in.failed = nil, true }

func (in *input) number(limit uint64) uint64 {
	number, size := binary.Uvarint(in.rest)
	if size <= 0 || number > limit {
		in.fail()
		return 0
	}
	in.rest = in.rest[size:]
	return number
}

func (in *input) epoch() mapping.Epoch { return mapping.Epoch(in.number(1<<47 - 1)) }

func (in *input) take(size uint64) (taken []byte) {
	if size > uint64(len(in.rest)) {
		in.fail()
		return nil
	}
	taken, in.rest = in.rest[:size], in.rest[size:]
	return taken
}

func (in *input) location() mapping.Location {
	b := in.take(8)
	if b == nil {
		return mapping.Location{}
	}
	return mapping.Location{Slot: mapping.Slot(binary.LittleEndian.Uint32(b)), Generation: mapping.Generation(binary.LittleEndian.Uint32(b[4:]))}
}
