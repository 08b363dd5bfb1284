package maintain_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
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
	if bulk.Close(); installed || err == nil || f.Tree.Slots.End() != disk.HeaderSlots {
		t.Fatalf("installed is %v, with slots up to %d: %v", installed, f.Tree.Slots.End(), err)
	}
	f.Verify()
}
