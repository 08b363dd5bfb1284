package disk

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func writeValue(t *testing.T, f *File, size int) (tagged.Extent, []byte) {
	t.Helper()
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(value)
	ref, err := f.WriteExtent(value, 1<<40)
	if err != nil {
		t.Fatal(err)
	}
	return ref, value
}

func TestValuesRoundTripAcrossSlotsAndChunks(t *testing.T) {
	f, _ := newFile(t)
	values := map[tagged.Extent][]byte{}
	for _, size := range []int{1, space.SlotSize, space.SlotSize + 1, len(chunk{}), 2*len(chunk{}) + 1} {
		ref, value := writeValue(t, f, size)
		values[ref] = value
	}
	for ref, value := range values {
		got, err := f.ReadExtent([]byte("dst"), tagged.ParseExtent(ref[:]))
		if err != nil || !bytes.Equal(got, append([]byte("dst"), value...)) || ref.Birth() != 1<<40 {
			t.Errorf("%d bytes came back as %d, born in %d: %v", len(value), len(got), ref.Birth(), err)
		}
	}
}

func TestAWrongValueIsCorrupt(t *testing.T) {
	f, _ := newFile(t)
	ref, value := writeValue(t, f, 5000)
	wantCorrupt := func(what string, f *File, ref tagged.Extent) {
		t.Helper()
		if got, err := f.ReadExtent([]byte("dst"), ref); !errors.Is(err, fault.ErrCorrupt) || string(got) != "dst" {
			t.Errorf("%s: got %d bytes and %v", what, len(got), err)
		}
	}
	wantCorrupt("foreign", New(f.device, Config{Seed: 8}), ref)
	wantCorrupt("a short reference", f, tagged.ParseExtent(ref[1:]))
	for i := range 12 { // The birth is under the checksum of the leaf alone.
		damaged := ref
		damaged[i] ^= 0x10
		wantCorrupt("a damaged reference", f, damaged)
	}
	slot := vfs.AlignedBuffer(space.SlotSize)
	slot[copy(slot, value[space.SlotSize:])-1] ^= 0xff
	if _, err := f.device.WriteAt(slot, space.SlotSize); err != nil {
		t.Fatal(err)
	}
	wantCorrupt("a damaged value", f, ref)
}

func TestAFailedWriteOfAValueReservesNothing(t *testing.T) {
	f, disk := newFile(t)
	disk.SetCapacity(int64(len(chunk{})))
	if _, err := f.WriteExtent(make([]byte, 2*len(chunk{})), 1); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %v", err)
	}
	if err := f.Trim(); err != nil || disk.Used() != 0 {
		t.Fatalf("Trim = %v, and leaves %d bytes", err, disk.Used())
	}
}
