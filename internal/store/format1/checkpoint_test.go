package format1

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// transcript records each item that its visitor takes.
type transcript []string

func (tr *transcript) add(item ...any) error {
	*tr = append(*tr, fmt.Sprint(item...))
	return nil
}

func (tr *transcript) visitor() visitor {
	return visitor{
		leaf:    func(low []byte, leaf mapping.Leaf) error { return tr.add(string(low), leaf) },
		extent:  func(run space.Run) error { return tr.add(run) },
		changes: func(page minipage.Page) error { return tr.add(string(page)) },
	}
}

func changes(kind minipage.Kind) minipage.Page {
	page := minipage.New(make([]byte, 48), nil, nil, nil)
	page.Append(&minipage.Record{Key: []byte("key"), Value: []byte("value"), Kind: kind})
	return page
}

// sampleItems passes count items of each kind to a visitor, after the first leaf.
func sampleItems(count int) func(visitor) error {
	return func(v visitor) error {
		err := v.leaf(nil, mapping.Leaf{})
		for i := range count {
			at := mapping.Location{Slot: mapping.Slot(i), Generation: ^mapping.Generation(i)}
			leaf := mapping.Leaf{Location: at, Records: 300, Fill: 200, HasLarge: i%2 == 0}
			err = errors.Join(err, v.leaf(fmt.Appendf(nil, "key%06d", i), leaf))
		}
		for i := range count {
			err = errors.Join(err, v.extent(space.Run{Start: mapping.Slot(1 + 3*i), Count: 2}))
		}
		for range count {
			err = errors.Join(err, v.changes(changes(minipage.Insert)))
		}
		return err
	}
}

func readItems(h header, data []byte) (tr transcript, err error) {
	err = readCheckpoint(bytes.NewReader(data), "checkpoint", &h, tr.visitor())
	return tr, err
}

func TestItemsRoundTripAcrossBlocks(t *testing.T) {
	var want transcript
	must(t, sampleItems(10_000)(want.visitor()))
	h, data := writeCheckpoint(t, sampleItems(10_000))
	if got, err := readItems(h, data); err != nil || !slices.Equal(got, want) || len(data) < 2*blockSize {
		t.Fatalf("read %d of %d items from %d bytes: %v", len(got), len(want), len(data), err)
	}
}

func TestADamagedBlockPassesNothingOn(t *testing.T) {
	h, data := writeCheckpoint(t, sampleItems(2))
	wantCorrupt := func(what string, h header, data []byte) {
		t.Helper()
		if got, err := readItems(h, data); !errors.Is(err, fault.ErrCorrupt) || len(got) > 0 {
			t.Fatalf("%s: got %d items and %v", what, len(got), err)
		}
	}
	wantCorrupt("another store's", header{Store: 6, Checkpoint: 9, CheckpointSize: h.CheckpointSize}, data)
	wantCorrupt("another epoch's", header{Store: 5, Checkpoint: 8, CheckpointSize: h.CheckpointSize}, data)
	for at := range data {
		wantCorrupt(fmt.Sprint("cut at ", at), h, data[:at])
		data[at] ^= 0x80
		wantCorrupt(fmt.Sprint("flipped at ", at), h, data)
		data[at] ^= 0x80
	}
}

func TestMalformedItemsAreCorrupt(t *testing.T) {
	leaf := func(v visitor, low string) error { return v.leaf([]byte(low), mapping.Leaf{}) }
	for name, items := range map[string]func(visitor) error{
		"no leaf first":     func(v visitor) error { return v.extent(space.One(1)) },
		"a first fence":     func(v visitor) error { return leaf(v, "a") },
		"descending fences": func(v visitor) error { return errors.Join(leaf(v, ""), leaf(v, "b"), leaf(v, "a")) },
		"a repeated fence":  func(v visitor) error { return errors.Join(leaf(v, ""), leaf(v, "a"), leaf(v, "a")) },
		"a late leaf":       func(v visitor) error { return errors.Join(leaf(v, ""), v.extent(space.One(1)), leaf(v, "a")) },
		"a clean record":    func(v visitor) error { return errors.Join(leaf(v, ""), v.changes(changes(minipage.Cache))) },
		"an endless extent": func(v visitor) error {
			return errors.Join(leaf(v, ""), v.extent(space.Run{Start: 2, Count: math.MaxUint32}))
		},
	} {
		if _, err := readItems(writeCheckpoint(t, items)); !errors.Is(err, fault.ErrCorrupt) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestADamagedLengthAllocatesLittle(t *testing.T) {
	block, _ := readBlock(bytes.NewReader(bytes.Repeat([]byte{0xff}, 100)), 0, nil)
	if cap(block) > 2*maxBlockSize {
		t.Fatalf("allocated %d bytes", cap(block))
	}
}

// FuzzCheckpoint reads its input as a file, and as the items of a block with a good
// checksum. Whatever is accepted must read the same when written again.
func FuzzCheckpoint(f *testing.F) {
	_, data := writeCheckpoint(f, sampleItems(2))
	f.Add(data)
	f.Add(data[blockHeaderSize:])
	f.Fuzz(func(t *testing.T, input []byte) {
		h := header{Store: 5, Checkpoint: 9}
		block := append(binary.LittleEndian.AppendUint32(make([]byte, 4), uint32(len(input))), input...)
		binary.LittleEndian.PutUint32(block, blockChecksum(&h, 0, block))
		for _, data := range [][]byte{input, block} {
			h.CheckpointSize = int64(len(data))
			want, err := readItems(h, data)
			if errors.Is(err, fault.ErrCorrupt) || len(want) == 0 && err == nil {
				continue
			}
			must(t, err)
			got, err := readItems(writeCheckpoint(t, func(v visitor) error {
				return readCheckpoint(bytes.NewReader(data), "checkpoint", &h, v)
			}))
			if err != nil || !slices.Equal(got, want) {
				t.Fatalf("%q came back as %q, %v", want, got, err)
			}
		}
	})
}
