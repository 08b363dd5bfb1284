package fasttier

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"testing"

	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

func sampleEntry() *entry {
	return &entry{id: 7, at: mapping.Location{Slot: 8, Generation: 9}, stamp: 10, scans: 1.5, items: []item{
		{key: []byte("ab"), value: []byte{}, score: 1},
		{key: []byte("abc"), value: []byte{}, score: 0.25, ghost: true},
		{key: []byte("abd"), value: bytes.Repeat([]byte{1}, 300), score: 100, large: true},
	}}
}

func TestEntrySurvivesPacking(t *testing.T) {
	want, got := sampleEntry(), new(entry)
	if !got.decode(want.encode(nil)) {
		t.Fatal("the entry is malformed")
	}
	if got.keys = nil; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// A leaf of a plain store may be seal.Overhead bytes fuller. If it does not fit, pack prunes it.
func TestFullLeafFitsInABlock(t *testing.T) {
	for _, keySize := range []int{4, 16, 200, minipage.MaxStoredKeySize} {
		for valueSize := 0; keySize+valueSize <= minipage.MaxInline; valueSize++ {
			page, e := minipage.New(make([]byte, minipage.LeafSize-seal.Overhead), nil, nil, nil), entry{whole: true}
			for i := uint16(0); ; i++ {
				it := item{key: make([]byte, keySize), value: make([]byte, valueSize)}
				binary.BigEndian.PutUint16(it.key, i<<7)
				record := it.record()
				if record.Size(0) > page.Free() {
					break
				}
				page.Append(&record)
				e.items = append(e.items, it)
			}
			if size := len(e.encode(nil)); size > blockRoom {
				t.Fatalf("a leaf of %d-byte keys and %d-byte values packs into %d bytes", keySize, valueSize, size)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	whole := []byte(sampleEntry().encode(nil))
	for _, size := range []int{0, headerSize, headerSize + 5, len(whole) - 1, len(whole)} {
		f.Add(whole[:size])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second entry
		if !first.decode(data) || len(first.items) == 0 {
			return
		}
		first.items = first.items[:1] // Only sorted items can be packed.
		if !second.decode(first.encode(nil)) || !bytes.Equal(first.items[0].key, second.items[0].key) {
			t.Errorf("%+v came back as %+v", first, second)
		}
	})
}
