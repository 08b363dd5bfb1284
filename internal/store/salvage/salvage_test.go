package salvage_test

import (
	"errors"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/disk/space"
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
		target := enginetest.New(t, enginetest.Options{})
		sink := &salvage.Sink{Engine: target.Engine, Logger: slog.New(slog.DiscardHandler)}
		source := salvage.Source{File: badSector{file, slot}, Path: path, Logs: wal.Config{FS: files, Dir: filepath.Dir(path)}}
		if err := salvage.Read(t.Context(), source, sink); err != nil || sink.Lost.Len() > 0 {
			t.Errorf("without slot %d: %d lost spans, %v", slot, sink.Lost.Len(), err)
		}
		target.Model.Put([]byte("key"), []byte{})
		target.Verify()
	}
}
