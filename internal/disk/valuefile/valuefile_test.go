package valuefile

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func newFile(t *testing.T) (*File, *simdisk.Disk) {
	t.Helper()
	disk := simdisk.New(1)
	file, err := disk.Open("values", vfs.Create)
	if err != nil {
		t.Fatal(err)
	}
	return New(file, "values", 7, new(space.Map), space.SlotSize), disk
}

func write(t *testing.T, f *File, size int) (Ref, []byte) {
	t.Helper()
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(value)
	ref, err := f.Write(value, 1<<40)
	if err != nil {
		t.Fatal(err)
	}
	return ref, value
}

func TestValuesRoundTripAcrossSlotsAndChunks(t *testing.T) {
	f, _ := newFile(t)
	values := map[Ref][]byte{}
	for _, size := range []int{1, space.SlotSize, space.SlotSize + 1, len(chunk{}), 2*len(chunk{}) + 1} {
		ref, value := write(t, f, size)
		values[ref] = value
	}
	for ref, value := range values {
		got, err := f.Read([]byte("dst"), ParseRef(ref[:]))
		if err != nil || !bytes.Equal(got, append([]byte("dst"), value...)) || ref.Birth() != 1<<40 {
			t.Errorf("%d bytes came back as %d, born in %d: %v", len(value), len(got), ref.Birth(), err)
		}
	}
}

func TestAWrongValueIsCorrupt(t *testing.T) {
	f, _ := newFile(t)
	ref, value := write(t, f, 5000)
	wantCorrupt := func(what string, f *File, ref Ref) {
		t.Helper()
		if got, err := f.Read([]byte("dst"), ref); !errors.Is(err, fault.ErrCorrupt) || string(got) != "dst" {
			t.Errorf("%s: got %d bytes and %v", what, len(got), err)
		}
	}
	wantCorrupt("foreign", New(f.file, "values", 8, f.Space, space.SlotSize), ref)
	wantCorrupt("a short reference", f, ParseRef(ref[1:]))
	for i := range 12 { // The birth is under the checksum of the leaf alone.
		damaged := ref
		damaged[i] ^= 0x10
		wantCorrupt("a damaged reference", f, damaged)
	}
	if _, err := f.file.WriteAt([]byte{^value[4999]}, 4999); err != nil {
		t.Fatal(err)
	}
	wantCorrupt("a damaged value", f, ref)
}

func TestAFailedWriteReservesNothing(t *testing.T) {
	f, disk := newFile(t)
	disk.SetCapacity(int64(len(chunk{})))
	if _, err := f.Write(make([]byte, 2*len(chunk{})), 1); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %v", err)
	}
	if err := f.Space.Trim(f.file.(vfs.File)); err != nil || disk.Used() != 0 {
		t.Fatalf("Trim = %v, and leaves %d bytes", err, disk.Used())
	}
}
