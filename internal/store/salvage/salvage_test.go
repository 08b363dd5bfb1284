package salvage_test

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/store/salvage"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/wal"
)

// badSector fails the reads of one slot.
type badSector struct {
	vfs.PageFile
	slot mapping.Slot
}

func (f badSector) ReadAt(buffer []byte, offset int64) (int, error) {
	if offset == space.Offset(f.slot) {
		return 0, errors.New("a bad sector")
	}
	return f.PageFile.ReadAt(buffer, offset)
}

func TestAnUnreadableHeaderLeavesTheOther(t *testing.T) {
	files, path, err := vfs.Resolve(filepath.Join(t.TempDir(), "store"))
	enginetest.Must(t, err)
	tree, err := bftree.OpenFile(path, nil)
	enginetest.Must(t, err)
	enginetest.Must(t, errors.Join(tree.Put([]byte("key"), nil), tree.Close()))
	file, err := files.OpenPages(path, vfs.ReadOnly, vfs.PageOptions{})
	enginetest.Must(t, err)
	defer file.Close()

	for _, slot := range []mapping.Slot{1, 2} {
		writes := 0
		sink := &salvage.Sink{Apply: func(record.Op) error { writes++; return nil }, Progress: func(string, int64, int64) {}}
		source := salvage.Source{File: badSector{file, slot}, Path: path, Logs: wal.Config{FS: files, Dir: filepath.Dir(path)}}
		if err := salvage.Read(t.Context(), source, sink); err != nil || writes != 1 || sink.Lost.Len() > 0 {
			t.Errorf("without slot %d: %d writes and %d lost spans, %v", slot, writes, sink.Lost.Len(), err)
		}
	}
}
