package disk

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
	"github.com/gobftree/go-bftree/mapping"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func headerFileOn(t testing.TB, files vfs.FS) *HeaderFile {
	file, err := files.Open("/store", vfs.Create)
	must(t, errors.Join(err, files.SyncDir("/")))
	return &HeaderFile{File: file}
}

// readHeader reads a file that is made of the given slots.
func readHeader(t testing.TB, slots ...[]byte) (Header, error) {
	f := headerFileOn(t, vfs.NewMemory())
	_, err := f.File.WriteAt(slices.Concat(slots...), 0)
	must(t, err)
	return f.Read()
}

func withChecksum(slot []byte) []byte {
	binary.LittleEndian.PutUint32(slot[atChecksum:], crc32.Checksum(slot[:atChecksum], castagnoli))
	return slot
}

var sampleHeader = Header{
	Store: 1 << 60, Sequence: 4, State: StateOpen, Checkpoint: 9, NextPage: 1 << 40, LogID: 5, FirstLog: 3,
	Root:    NodeRef{At: mapping.Location{Slot: 7, Generation: 8}, Height: 2, Totals: Totals{Leaves: 70}},
	SlotMap: mapping.Location{Slot: 10, Generation: 11},
}

func TestTheNewerIntactCopyCounts(t *testing.T) {
	older := sampleHeader
	older.Sequence--
	for _, pair := range [][2]Header{{older, sampleHeader}, {sampleHeader, older}} {
		if got, err := readHeader(t, pair[0].Encode(nil), pair[1].Encode(nil)); err != nil || got != sampleHeader {
			t.Fatalf("got %+v, %v", got, err)
		}
	}
	for at := range SectorSize {
		damaged, want := sampleHeader.Encode(nil), ErrNoHeader
		if damaged[at] ^= 1; at < len(magic) {
			want = ErrNotAStore
		}
		for _, pair := range [][][]byte{{damaged, older.Encode(nil)}, {older.Encode(nil), damaged}} {
			if got, err := readHeader(t, pair...); err != nil || got != older {
				t.Fatalf("byte %d of one copy: got %+v, %v", at, got, err)
			}
		}
		if _, err := readHeader(t, damaged, damaged); !errors.Is(err, fault.ErrCorrupt) || !errors.Is(err, want) {
			t.Fatalf("byte %d of both copies: got %v", at, err)
		}
	}
}

func TestAFieldOutOfRangeIsDamage(t *testing.T) {
	for _, h := range []Header{{}, {State: StateStreaming + 1}, {State: StateClosed, Checkpoint: 1 << 47}, {State: StateClosed, NextPage: 1 << 55}} {
		if _, err := readHeader(t, h.Encode(nil), h.Encode(nil)); !errors.Is(err, ErrNoHeader) {
			t.Errorf("%+v: got %v", h, err)
		}
	}
}

func TestOneCopyOfANewerVersionOrFeatureIsErrVersion(t *testing.T) {
	for _, field := range []int{atVersion, atFeatures, atFeatures + 3} {
		newer := sampleHeader.Encode(nil)
		newer[field] += 2 // The first feature is known.
		if _, err := readHeader(t, sampleHeader.Encode(nil), withChecksum(newer)); !errors.Is(err, fault.ErrVersion) {
			t.Errorf("the field at %d: got %v", field, err)
		}
	}
}

func TestAStreamOpensOnlyAtItsFullLength(t *testing.T) {
	first, last, want := Header{Store: 1, State: StateStreaming}, sampleHeader, sampleHeader
	want.Store, want.State = 1, StateClosed
	last.Store, last.State, last.StreamSlots = 1, StateClosed, 5
	stream := slices.Concat(first.Encode(nil), first.Encode(nil), make([]byte, space.SlotSize), last.Encode(nil), last.Encode(nil))
	if got, err := readHeader(t, stream); err != nil || got != want {
		t.Fatalf("got %+v, %v", got, err)
	}
	for size := len(stream) - 1; size > 0; size -= 273 { // 273 divides 4095, so some cuts are at slots.
		if _, err := readHeader(t, stream[:size]); !errors.Is(err, fault.ErrCorrupt) {
			t.Fatalf("cut to %d bytes: got %v", size, err)
		}
	}
	first.Store++
	if _, err := readHeader(t, first.Encode(nil), first.Encode(nil), stream[2*space.SlotSize:]); !errors.Is(err, fault.ErrCorrupt) {
		t.Fatalf("the end of another store's stream gave %v", err)
	}
}

func TestAPowerCutLeavesTheOldHeaderOrTheNew(t *testing.T) {
	disk := simdisk.New(1)
	f, h := headerFileOn(t, disk), sampleHeader
	must(t, f.Write(&h))
	durable := h.Sequence
	cutPower := func(simdisk.Call) {
		for range 20 {
			if got, err := headerFileOn(t, disk.PowerCut()).Read(); err != nil || got.Sequence < durable {
				t.Fatalf("got header %d, %v, after %d was written", got.Sequence, err, durable)
			}
		}
	}
	disk.Observe(cutPower)
	for range 3 {
		must(t, f.Write(&h))
		durable = h.Sequence
		cutPower(simdisk.Call{})
	}
}

// FuzzHeader gives each copy a good checksum, to reach what lies behind it.
func FuzzHeader(f *testing.F) {
	f.Add(sampleHeader.Encode(nil)[:atChecksum], []byte{})
	f.Add([]byte(magic), (&Header{State: StateStreaming}).Encode(nil)[:atChecksum])
	f.Fuzz(func(t *testing.T, first, second []byte) {
		slots := [][]byte{make([]byte, space.SlotSize), make([]byte, space.SlotSize)}
		copy(slots[0], first)
		copy(slots[1], second)
		h, err := readHeader(t, withChecksum(slots[0]), withChecksum(slots[1]))
		if errors.Is(err, fault.ErrCorrupt) || errors.Is(err, fault.ErrVersion) {
			return
		}
		must(t, err)
		if got, err := readHeader(t, h.Encode(nil)); err != nil || got != h || h.State != StateOpen && h.State != StateClosed {
			t.Fatalf("%+v came back as %+v, %v", h, got, err)
		}
	})
}
