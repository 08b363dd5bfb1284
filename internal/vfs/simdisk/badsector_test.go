package simdisk_test

import (
	"errors"
	"testing"

	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func TestBadSectorFailsUntilItIsWritten(t *testing.T) {
	disk, page := simdisk.New(1), make([]byte, vfs.PageSize)
	file, err := disk.OpenPages("/file", vfs.Create, vfs.PageOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := file.WriteAt(make([]byte, 3*vfs.PageSize), 0); err != nil {
		t.Fatal(err)
	}
	read := func(index int64, want error) {
		t.Helper()
		if _, err := file.ReadAt(page, index*vfs.PageSize); !errors.Is(err, want) {
			t.Errorf("a read of page %d gives %v, want %v", index, err, want)
		}
	}
	disk.SpoilNextRead("/file", vfs.PageSize)
	read(0, nil)
	read(2, simdisk.ErrInjected)
	read(1, nil)
	read(2, simdisk.ErrInjected)
	if _, err := file.WriteAt(page, 2*vfs.PageSize); err != nil {
		t.Fatal(err)
	}
	read(2, nil)
}
