package disk

import (
	"bytes"
	"errors"
	"slices"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

func newFile(t *testing.T) (*File, *simdisk.Disk) {
	t.Helper()
	disk := simdisk.New(1)
	file, err := disk.OpenPages("leaves", vfs.Create, vfs.PageOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return New(file, Config{Path: "leaves", Seed: 7, NextPage: 1}), disk
}

// write writes a leaf for each byte of keys, with that as its one key.
func write(f *File, keys string) ([]mapping.Location, error) {
	var b WriteBatch
	b.Reset(f)
	for _, key := range []byte(keys) {
		b.Add(nil, nil).Append(&minipage.Record{Key: []byte{key}})
	}
	err := f.WriteAll(&b)
	return b.Locations, err
}

func TestBatchesRoundTripAndAdjacentSlotsShareAWrite(t *testing.T) {
	f, disk := newFile(t)
	f.Slots.Commit(space.One(3), 1)
	const keys = "abcdefg"
	locations, err := write(f, keys)
	if writes := disk.Counts().Writes; err != nil || writes != 2 {
		t.Fatalf("the slots around a used one took %d writes: %v", writes, err)
	}
	var b ReadBatch
	for _, at := range slices.Concat(locations, locations) {
		b.Add(at)
	}
	f.ReadAll(&b)
	for i, at := range locations {
		page, err := f.Lookup(&b, at)
		if err != nil {
			t.Fatal(err)
		}
		if _, found := page.Search([]byte{keys[i]}); !found {
			t.Errorf("leaf %d lacks its key", i)
		}
	}
	if page, err := f.Lookup(&b, mapping.Location{Slot: 3}); page != nil || err != nil || f.LeafReads.Load() != uint64(len(keys)) {
		t.Errorf("a leaf outside the batch gave %v, %v, after %d reads", page, err, f.LeafReads.Load())
	}
}

func TestAWrongLeafIsCorrupt(t *testing.T) {
	f, _ := newFile(t)
	locations, err := write(f, "ab")
	if err != nil {
		t.Fatal(err)
	}
	at, slot := locations[0], vfs.AlignedBuffer(space.SlotSize)
	wantCorrupt := func(what string, f *File, at mapping.Location) {
		t.Helper()
		if _, err := f.ReadLeaf(at, vfs.AlignedBuffer(space.SlotSize)); !errors.Is(err, fault.ErrCorrupt) {
			t.Fatalf("%s: got %v", what, err)
		}
	}
	store := func(to mapping.Slot) {
		if _, err := f.device.WriteAt(slot, space.Offset(to)); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := f.ReadLeaf(at, slot); err != nil {
		t.Fatal(err)
	}
	wantCorrupt("stale", f, mapping.Location{Slot: at.Slot, Generation: at.Generation + 1})
	wantCorrupt("foreign", New(f.device, Config{Seed: 8}), at)
	wantCorrupt("past the end", f, mapping.Location{Slot: 3})
	store(2)
	wantCorrupt("misplaced", f, mapping.Location{Slot: 2, Generation: at.Generation})
	for i := range slot {
		slot[i] ^= 1
		store(at.Slot)
		wantCorrupt("a flipped bit", f, at)
		slot[i] ^= 1
	}
	slot[envelopeSize]++
	f.addEnvelope(slot, at.Slot, Sequence(at.Generation), LeafPage)
	store(at.Slot)
	wantCorrupt("malformed under a good checksum", f, at)
}

func TestAFailedWriteReservesNothing(t *testing.T) {
	f, disk := newFile(t)
	disk.SetCapacity(space.SlotSize)
	if _, err := write(f, "abc"); !errors.Is(err, syscall.ENOSPC) || f.Slots.FirstFree() != 1 {
		t.Fatalf("got %v, and the first free slot is %d", err, f.Slots.FirstFree())
	}
}

func TestAReusedBatchCarriesNoOldRecords(t *testing.T) {
	f, _ := newFile(t)
	var b WriteBatch
	b.Reset(f)
	b.Add(nil, nil).Append(&minipage.Record{Key: []byte("k"), Value: []byte("secret")})
	if b.Reset(f); bytes.Contains(b.Add(nil, nil), []byte("secret")) {
		t.Fatal("the new leaf holds the old value")
	}
}
