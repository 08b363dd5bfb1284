package store_test

import (
	"fmt"
	"testing"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// addRecords adds records, some of them large, to a load, and returns them.
func addRecords(t *testing.T, bulk *store.Bulk) (records model.Records) {
	for i := range 300 {
		key, value := enginetest.Key(i), fmt.Appendf(nil, "%*d", 100+5000*(i%50/49), i)
		records.Put(key, value)
		enginetest.Must(t, bulk.Add(key, value))
	}
	return records
}

func TestABulkLoadAppearsAtItsEnd(t *testing.T) {
	f := enginetest.New(t, enginetest.Options{})
	var snapshot *engine.Reader
	var empty model.Records
	blocked := false
	f.BeforeSync(func() { blocked = f.Commits.Blocks([]byte("any key")) })
	enginetest.Must(t, f.Store.BulkLoad(func(bulk *store.Bulk) error {
		records := addRecords(t, bulk)
		if bulk.Add(enginetest.Key(299), nil) == nil {
			t.Error("a repeated key was taken")
		}
		snapshot, empty = f.Snapshot()
		f.Model = records
		return nil
	}))
	if !blocked {
		t.Fatal("writes could pass the load's checkpoint")
	}
	f.VerifyReader(snapshot, empty)
	snapshot.Close()
	f.Put(300, 10)
	f.Verify()
	f.Reopen(enginetest.Options{}).Verify()
}

func TestABulkLoadThatLosesToAWriteLeavesNoTrace(t *testing.T) {
	f := enginetest.New(t, enginetest.Options{})
	err := f.Store.BulkLoad(func(bulk *store.Bulk) error {
		addRecords(t, bulk)
		f.Put(1, 10)
		return nil
	})
	if end := f.File.Slots.End(); err == nil || end != disk.HeaderSlots {
		t.Fatalf("slots up to %d are taken: %v", end, err)
	}
	f.Verify()
}
