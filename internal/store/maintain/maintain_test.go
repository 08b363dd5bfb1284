package maintain_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/manifest"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/store/maintain"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/mapping"
)

func TestCheckFindsSlotsThatAreMiscounted(t *testing.T) {
	for finding, plant := range map[string]func(*enginetest.Fixture){
		"neither in use nor free": func(f *enginetest.Fixture) {
			f.Tree.Slots.Commit(space.One(f.Tree.Slots.FirstFree()), f.Tree.Cuts().Epoch())
		},
		"both in use and free": func(f *enginetest.Fixture) {
			f.WithLeaf(0, func(l *tree.Leaf) { f.Tree.Slots.Release(space.One(l.Disk().Slot), 0, f.Tree.Cuts().Epoch()) })
		},
		"used twice": func(f *enginetest.Fixture) {
			var first mapping.Leaf
			f.WithLeaf(0, func(l *tree.Leaf) { first = l.Disk() })
			f.WithLeaf(199, func(l *tree.Leaf) { l.ForCut().Entry.Leaf = first })
		},
	} {
		f := enginetest.Cold(t, 200, enginetest.Options{})
		f.Verify()
		plant(f)
		if err := f.Check(); !errors.Is(err, fault.ErrCorrupt) || !strings.Contains(err.Error(), finding) {
			t.Errorf("want %q, got %v", finding, err)
		}
	}
}

func writeStore(ctx context.Context, f *enginetest.Fixture, w io.Writer) (int64, error) {
	it := f.Live().NewIter(index.Span{}, engine.Passing)
	defer it.Close()
	return maintain.WriteStore(ctx, w, it, enginetest.Fanout, nil)
}

func TestWriteStoreMakesAFileThatOpens(t *testing.T) {
	for _, count := range []int{0, 1, 1200} { // The last takes several flushes.
		source := enginetest.New(t, enginetest.Options{})
		for i := range count {
			source.Put(i, 1000+9000*(i%100/99))
		}
		file := enginetest.NewFile(t)
		written, err := writeStore(t.Context(), source, io.NewOffsetWriter(file, 0))
		if size, _ := file.Size(); err != nil || written != size {
			t.Fatalf("%d bytes were counted, and %d written: %v", written, size, err)
		}
		h, err := (&manifest.HeaderFile{File: file}).Read()
		enginetest.Must(t, err)
		f := enginetest.Open(t, file, h, enginetest.Options{})
		f.Model = slices.Clone(source.Model)
		f.Verify()
		f.Put(0, 5000)
		f.Reopen(enginetest.Options{}).Verify()
	}
}

// shortWriter takes that many bytes, and then reports short writes with no error.
type shortWriter int

func (w *shortWriter) Write(data []byte) (int, error) {
	n := min(len(data), int(*w))
	*w -= shortWriter(n)
	return n, nil
}

func TestWriteStoreReportsEveryShortWriteAndCancellation(t *testing.T) {
	f := enginetest.Cold(t, 200, enginetest.Options{})
	f.Put(100, 5000)
	size, err := writeStore(t.Context(), f, io.Discard)
	enginetest.Must(t, err)
	for room := int64(1); room < size; room += space.SlotSize {
		if written, err := writeStore(t.Context(), f, new(shortWriter(room))); written != room || !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("with room for %d bytes, got %d and %v", room, written, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := writeStore(ctx, f, io.Discard); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// startBulk adds records, some of them large, to a load that the caller closes.
func startBulk(t *testing.T, f *enginetest.Fixture) (*maintain.Bulk, model.Records) {
	bulk, err := maintain.NewBulk(f.Engine)
	enginetest.Must(t, err)
	var records model.Records
	for i := range 300 {
		key, value := enginetest.Key(i), fmt.Sprintf("%*d", 100+5000*(i%50/49), i)
		records.Put(key, []byte(value))
		enginetest.Must(t, bulk.Add(key, []byte(value)))
	}
	return bulk, records
}

func TestABulkLoadAppearsAtInstall(t *testing.T) {
	f := enginetest.New(t, enginetest.Options{})
	bulk, records := startBulk(t, f)
	if bulk.Add(enginetest.Key(299), nil) == nil {
		t.Error("a repeated key was taken")
	}
	snapshot, empty := f.Snapshot()
	installed, err := bulk.Install(func(func(key, value []byte) bool) {})
	blocked := f.Commits.Blocks([]byte("any key"))
	if bulk.Close(); !installed || err != nil || !blocked {
		t.Fatalf("installed is %v, and writes blocked is %v: %v", installed, blocked, err)
	}
	f.VerifyReader(snapshot, empty)
	snapshot.Close()
	f.Model = records
	f.Put(300, 10)
	f.Verify()
	f.Reopen(enginetest.Options{}).Verify()
}

func TestABulkLoadThatLosesToAWriteLeavesNoTrace(t *testing.T) {
	f := enginetest.New(t, enginetest.Options{})
	bulk, _ := startBulk(t, f)
	f.Put(1, 10)
	installed, err := bulk.Install(func(func(key, value []byte) bool) {})
	if bulk.Close(); installed || err == nil || f.Tree.Slots.End() != manifest.HeaderSlots {
		t.Fatalf("installed is %v, with slots up to %d: %v", installed, f.Tree.Slots.End(), err)
	}
	f.Verify()
}
