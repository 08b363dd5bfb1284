package workload

import (
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// Method is the call that carries a Write to the tree.
type Method string

// The methods. Directly and ByCompareAndSwap carry exactly one edit.
const (
	Directly         Method = "call" // Put, PutExpiring, Delete or DeleteRange
	ByCompareAndSwap Method = "CompareAndSwap"
	ByApply          Method = "Apply"
	ByBulkLoad       Method = "BulkLoad"
	ByUpdate         Method = "Update"
	ByCommit         Method = "Commit" // of a transaction from Begin
)

// Write is one atomic call.
type Write struct {
	Method Method
	Edits  []model.Edit
	Old    []byte // the value that a CompareAndSwap expects
	Swaps  bool   // whether the CompareAndSwap should find Old
}

// Single returns the write that makes one edit directly.
func Single(e model.Edit) Write { return Write{Method: Directly, Edits: []model.Edit{e}} }

// Put returns the write that puts key, or that deletes key if value is nil.
func Put(key, value []byte) Write { return Single(model.Edit{Key: key, Value: value}) }

// Load returns the write that fills an empty tree with the records, without their deadlines.
func Load(records model.Records) Write {
	w := Write{Method: ByBulkLoad}
	for _, r := range records {
		w.Edits = append(w.Edits, model.Edit{Key: r.Key, Value: r.Value})
	}
	return w
}

// Erase returns the write that empties every key space of c.
func Erase(c model.Contents) Write {
	w := Write{Method: ByApply}
	for _, bucket := range append(c.Buckets(), model.Own) {
		w.Edits = append(w.Edits, model.Edit{Bucket: bucket, Span: &model.Range{}})
	}
	return w
}

// In returns the same write to another key space.
func (w Write) In(bucket string) Write {
	w.Edits = slices.Clone(w.Edits)
	for i := range w.Edits {
		w.Edits[i].Bucket = bucket
	}
	return w
}

// Made returns the edits that take effect. A CompareAndSwap that does not swap has none.
func (w Write) Made() []model.Edit {
	if w.Method == ByCompareAndSwap && !w.Swaps {
		return nil
	}
	return w.Edits
}

// String describes the write by its method and its first three edits.
func (w Write) String() string {
	return fmt.Sprintf("%s of %d: %v", w.Method, len(w.Edits), w.Edits[:min(3, len(w.Edits))])
}
