package disk

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

func newPages(t testing.TB) *File {
	file, err := vfs.NewMemory().OpenPages("/store", vfs.Create, vfs.PageOptions{})
	must(t, err)
	return New(file, Config{Path: "store", Seed: 7, NextPage: 1})
}

func changes(low, high string, kind minipage.Kind, size int) minipage.Page {
	page := minipage.New(make([]byte, size), []byte(low), []byte(high), nil)
	page.Append(&minipage.Record{Key: []byte(low), Value: []byte("value"), Kind: kind})
	return page
}

var sampleSpan = record.Span{Low: []byte("b"), High: []byte("y")}

func bottomNode(changesSize int) *Node {
	leaf := mapping.Leaf{Location: mapping.Location{Slot: 9, Generation: 1 << 31}, Records: 300, Fill: 200, HasLarge: true}
	return &Node{Height: 1, Born: 1 << 40, Changed: 8, Entries: []Entry{
		{Low: []byte("b"), Born: 1 << 40},
		{Low: []byte("key1"), Leaf: leaf, Born: 3, Changes: changes("key1", "key2", minipage.Insert, changesSize)},
		{Low: []byte("key2"), Leaf: leaf},
	}}
}

func upperNode() *Node {
	child := NodeRef{At: mapping.Location{Slot: 4, Generation: 5}, Height: 2, Totals: Totals{Leaves: 1 << 33, LeafSlots: 2, Fill: 3, IndexSlots: 4}}
	return &Node{Height: 3, Born: 2, Entries: []Entry{{Low: []byte("b"), Child: child}, {Low: []byte("bb"), Child: child}}}
}

func sameNode(a, b *Node) bool {
	return a.Height == b.Height && a.Born == b.Born && a.Changed == b.Changed && slices.EqualFunc(a.Entries, b.Entries, func(a, b Entry) bool {
		return bytes.Equal(a.Low, b.Low) && a.Child == b.Child && a.Leaf == b.Leaf && a.Born == b.Born && bytes.Equal(a.Changes, b.Changes)
	})
}

func TestNodesRoundTripAndMustMatchTheirParent(t *testing.T) {
	pages := newPages(t)
	for _, want := range []*Node{bottomNode(64), bottomNode(9000), upperNode()} {
		stored, err := pages.WriteNode(want)
		must(t, err)
		if got, err := pages.ReadNode(stored, sampleSpan); err != nil || !sameNode(got, want) || !slices.Equal(got.Slots, want.Slots) {
			t.Fatalf("%+v came back as %+v, %v", want, got, err)
		}
		taller, fuller := stored, stored
		taller.Height++
		fuller.Fill++
		for _, ref := range []NodeRef{taller, fuller, {}} {
			if _, err := pages.ReadNode(ref, sampleSpan); !errors.Is(err, fault.ErrCorrupt) {
				t.Errorf("the reference %+v gave %v", ref, err)
			}
		}
	}
}

func TestMalformedNodesAreRefused(t *testing.T) {
	for name, damage := range map[string]func(*Node){
		"no height":            func(n *Node) { n.Height = 0 },
		"no entries":           func(n *Node) { n.Entries = nil },
		"another low fence":    func(n *Node) { n.Entries[0].Low = []byte("c") },
		"a repeated fence":     func(n *Node) { n.Entries[1] = n.Entries[2] },
		"a fence past the end": func(n *Node) { n.Entries[1], n.Entries[2].Low = n.Entries[2], sampleSpan.High },
		"a leaf born later":    func(n *Node) { n.Entries[0].Born++ },
		"clean changes":        func(n *Node) { n.Entries[1].Changes = changes("key1", "key2", minipage.Cache, 64) },
		"misplaced changes":    func(n *Node) { n.Entries[0].Changes = n.Entries[1].Changes },
	} {
		n := bottomNode(64)
		damage(n)
		if _, err := decodeNode(n.encode(nil), sampleSpan); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
	data := append(bottomNode(64).encode(nil), 0)
	for size := range len(data) + 1 {
		if _, err := decodeNode(data[:size], sampleSpan); (err == nil) != (size == len(data)-1) {
			t.Errorf("%d bytes of %d gave %v", size, len(data)-1, err)
		}
	}
}

func TestLocateStaysInsideTheNode(t *testing.T) {
	n := bottomNode(64)
	n.Span = sampleSpan
	for from, want := range map[string][2]int{"": {-1, -1}, "b": {0, -1}, "key1": {1, 0}, "key11": {1, 1}, "y": {-1, 2}, "z": {-1, -1}} {
		if got := [2]int{n.Locate([]byte(from), record.Forward), n.Locate([]byte(from), record.Backward)}; got != want {
			t.Errorf("from %q, forward and backward give %v, want %v", from, got, want)
		}
	}
}

func TestTheBuilderWritesEveryLeafAtTheLeastHeight(t *testing.T) {
	for count, height := range map[int]uint8{0: 0, 1: 1, 4: 1, 5: 2, 16: 2, 17: 3, 65: 4} {
		b := Builder{File: newPages(t), Fanout: 4, Born: 3, Slots: new(space.Usage)}
		for i := range count {
			must(t, b.Add([]byte{byte(i)}[:min(i, 1)], mapping.Leaf{Records: uint16(i)}))
		}
		root, err := b.Finish()
		must(t, err)
		seen := 0
		var visit func(NodeRef, record.Span)
		visit = func(ref NodeRef, span record.Span) {
			n, err := b.File.ReadNode(ref, span)
			must(t, err)
			for i, e := range n.Entries {
				if n.Height > 1 {
					visit(e.Child, n.SpanOf(i))
				} else if int(e.Leaf.Records) == seen && e.Born == b.Born {
					seen++
				}
			}
		}
		if count > 0 {
			visit(root, record.Span{})
		}
		if seen != count || root.Height != height || root.Leaves != uint64(count) || int64(root.IndexSlots) != b.Slots.Len() {
			t.Errorf("found %d of %d leaves in order, under %+v, in %d slots", seen, count, root, b.Slots.Len())
		}
	}
}

// FuzzNode decodes the contents of a chain. What is accepted must read the same when written again.
func FuzzNode(f *testing.F) {
	f.Add(bottomNode(64).encode(nil))
	f.Add(upperNode().encode(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		n, err := decodeNode(data, sampleSpan)
		if err != nil {
			return
		}
		if again, err := decodeNode(n.encode(nil), sampleSpan); err != nil || !sameNode(again, n) {
			t.Fatalf("%+v came back as %+v, %v", n, again, err)
		}
		for i, e := range n.Entries {
			if got := n.Locate(e.Low, record.Forward); got != i {
				t.Fatalf("the fence of entry %d leads to %d", i, got)
			}
		}
	})
}
