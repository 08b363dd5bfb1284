package vfs

import (
	"errors"
	"path/filepath"
	"testing"
)

func TestWriteBackStartsOnlyAfterMuchWasWritten(t *testing.T) {
	file, err := OS.OpenPages(filepath.Join(t.TempDir(), "pages"), Create, PageOptions{IO: IOSyscall})
	if err != nil {
		t.Fatal(err)
	}
	pages := file.(*plainPages)
	pages.WriteBatch([]Request{{Buffer: AlignedBuffer(writeBackFrom)}})
	if got := pages.unsynced.Load(); got != writeBackFrom {
		t.Errorf("%d bytes were counted", got)
	}
	if err := errors.Join(pages.WriteBack(), pages.Close()); err != nil || pages.unsynced.Load() != 0 {
		t.Errorf("%d bytes are left: %v", pages.unsynced.Load(), err)
	}
	if err := writeBack(pages.file, 0, writeBackStep); err == nil {
		t.Error("a failed write-back was not reported")
	}
}
