package format1

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

const sampleStore = "../../../bftree/testdata/v1"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFile(t testing.TB, files vfs.FS) vfs.File {
	t.Helper()
	file, err := files.Open("/file", vfs.Create)
	must(t, err)
	must(t, files.SyncDir("/"))
	return file
}

// sampleHeader returns the header of a store that the first release wrote, and its file.
func sampleHeader(t testing.TB) (header, []byte) {
	data, err := os.ReadFile(filepath.Join(sampleStore, HeaderName))
	must(t, err)
	h, err := readHeader(t, data)
	must(t, err)
	return h, data
}

func newHeaderFile(t testing.TB, files vfs.FS, data []byte) *headerFile {
	f := &headerFile{File: newFile(t, files)}
	_, err := f.WriteAt(data, 0)
	must(t, errors.Join(err, f.Sync()))
	return f
}

func readHeader(t testing.TB, data []byte) (header, error) {
	return newHeaderFile(t, vfs.NewMemory(), data).read()
}

func TestTheFirstReleasesCheckpointIsRead(t *testing.T) {
	h, _ := sampleHeader(t)
	data, err := os.ReadFile(filepath.Join(sampleStore, "bftree.checkpoint.00000005"))
	must(t, err)
	if items, err := readItems(h, data); err != nil || len(items) == 0 || h.Checkpoint != 5 || h.FirstLog != 3 {
		t.Fatalf("the header %+v gave %d items and %v", h, len(items), err)
	}
}

func TestOneIntactCopyIsEnough(t *testing.T) {
	want, data := sampleHeader(t)
	for at := range copySize {
		for i, flip := range []int{at, copyStride + at, at, copyStride + at} {
			data[flip] ^= 1
			got, err := readHeader(t, data)
			if both := i == 1; both && !errors.Is(err, fault.ErrCorrupt) || !both && (err != nil || got != want) {
				t.Fatalf("byte %d, flip %d: got %+v, %v", at, i, got, err)
			}
		}
	}
}

func TestOneNewerCopyIsErrVersion(t *testing.T) {
	for _, field := range []int{atVersion, atFeatures} {
		_, data := sampleHeader(t)
		data[copyStride+field] += 2
		addHeaderChecksum(data[copyStride:])
		if _, err := readHeader(t, data); !errors.Is(err, fault.ErrVersion) {
			t.Errorf("the field at %d: got %v", field, err)
		}
	}
}

func TestAPowerCutLeavesTheOldHeaderOrARetiredOne(t *testing.T) {
	want, data := sampleHeader(t)
	disk := simdisk.New(1)
	f, retired := newHeaderFile(t, disk, data), false
	cut := func(simdisk.Call) {
		for range 20 {
			image := headerFile{File: newFile(t, disk.PowerCut())}
			if got, err := image.read(); !errors.Is(err, errRetired) && (retired || err != nil || got != want) {
				t.Fatalf("got %+v, %v; retired is %v", got, err, retired)
			}
		}
	}
	disk.Observe(cut)
	must(t, f.retire())
	retired = true
	cut(simdisk.Call{})
}

// FuzzHeader gives each copy a good checksum, to reach what lies behind it.
func FuzzHeader(f *testing.F) {
	_, data := sampleHeader(f)
	f.Add(data[:64], data[:64])
	f.Add(data[:64], []byte{})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		data := make([]byte, copyStride+copySize)
		for i, fields := range [][]byte{first, second} {
			copy(data[i*copyStride:][:copySize], fields)
			addHeaderChecksum(data[i*copyStride:])
		}
		h, err := readHeader(t, data)
		if err != nil {
			if !errors.Is(err, fault.ErrCorrupt) && !errors.Is(err, fault.ErrVersion) && !errors.Is(err, errRetired) {
				t.Fatal(err)
			}
			return
		}
		if got, err := readHeader(t, encodeHeader(t, h)); err != nil || got != h || h.ChangesSize < 0 || h.CheckpointSize < h.ChangesSize {
			t.Fatalf("%+v came back as %+v, %v", h, got, err)
		}
	})
}
