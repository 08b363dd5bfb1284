package world

import (
	"errors"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// maxFailedWrites bounds the writes of unknown outcome in a life, since each doubles the search for an order.
const maxFailedWrites = 3

func (c *client) mayWrite() bool { return c.faults.failedWrites.Load() < maxFailedWrites }

// endWrite is end for a call that writes.
func (c *client) endWrite(call *history.Call, err error) bool {
	call.Claims = call.Effects
	if err != nil && !errors.Is(err, bftree.ErrClosed) {
		c.faults.failedWrites.Add(1)
	}
	return c.end(call, err)
}

func (c *client) bucket() string { return workload.Pick(c.g, c.g.Spaces...) }

func (c *client) value() []byte {
	switch large := c.plan.largeOneIn; {
	case large == 0 || !c.g.OneIn(large):
		return c.g.Payload(c.g.IntN(c.plan.valueSize + 1))
	case c.g.OneIn(30):
		return c.g.Payload(70 << 10) // too long to be cached, or to be read under a latch
	default:
		return c.g.LargeValue()
	}
}

// deadline draws one that is past, near or far. They lie on a grid, so that a key often gets the same again.
func (c *client) deadline() time.Time {
	if oneIn := c.plan.deadlineOneIn; oneIn == 0 || !c.g.OneIn(oneIn) {
		return time.Time{}
	}
	unit := workload.Pick(c.g, time.Millisecond, 20*time.Millisecond, 300*time.Millisecond, time.Hour)
	return c.Now().Truncate(unit).Add(time.Duration(c.g.IntN(4)) * unit)
}

func (c *client) put(bucket string, key []byte) model.Edit {
	return model.Edit{Bucket: bucket, Key: key, Value: c.value(), Expires: c.deadline()}
}

// shape moves an edit of the generator's to a bucket. A put gets a value and a deadline as the plan has them.
func (c *client) shape(edit model.Edit, bucket string) model.Edit {
	if edit.Value != nil {
		return c.put(bucket, edit.Key)
	}
	edit.Bucket = bucket
	return edit
}

func (c *client) edit() model.Edit { return c.shape(c.g.Edit(c.plan.keys), c.bucket()) }

// write makes a write that reads nothing.
func (c *client) write(name string, w workload.Write) bool {
	if !c.mayWrite() {
		return false
	}
	call := c.begin(name, history.Atomic)
	call.Add(w.Edits...)
	return c.endWrite(call, w.Run(c.tree))
}

func (c *client) writeEdit(edit model.Edit) bool {
	name := "Put"
	if edit.Span != nil {
		name = "DeleteRange"
	} else if edit.Value == nil {
		name = "Delete"
	}
	return c.write(name, workload.Single(edit))
}

func (c *client) writeOne() { c.writeEdit(c.edit()) }

// writeNeighbours puts or deletes adjacent keys one by one, so that leaves split and join.
func (c *client) writeNeighbours() {
	bucket, deletes := c.bucket(), c.g.OneIn(2)
	for _, record := range c.neighbours(12) {
		if deletes {
			c.writeEdit(model.Edit{Bucket: bucket, Key: record.Key})
		} else {
			c.writeEdit(c.put(bucket, record.Key))
		}
	}
}

// neighbours draws up to that many adjacent keys.
func (c *client) neighbours(most int) model.Records {
	rest := c.plan.keys[c.g.IntN(len(c.plan.keys)):]
	return rest[:min(len(rest), 1+c.g.IntN(most))]
}

func (c *client) applyBatch() {
	w := c.g.Batch(c.plan.keys, workload.Pick(c.g, 2, 2, 3, 6, 6, 20, 20, 120))
	for i, edit := range w.Edits {
		w.Edits[i] = c.shape(edit, model.Own)
	}
	c.write("Apply", w)
}

// deleteRange deletes a range, and at times writes some of its keys again in the same batch.
func (c *client) deleteRange() {
	span := c.g.Span(c.plan.keys, workload.Pick(c.g, 4, 20, 100))
	if c.g.OneIn(2) {
		c.writeEdit(model.Edit{Bucket: c.bucket(), Span: &span})
		return
	}
	w := workload.Write{Method: workload.ByApply, Edits: []model.Edit{{Span: &span}}}
	for _, record := range c.plan.keys.Within(span) {
		if c.g.OneIn(3) {
			w.Edits = append(w.Edits, c.put(model.Own, record.Key))
		}
	}
	c.write("Apply", w)
}

func (c *client) compareAndSwap() {
	key := c.g.NewKey()
	old, ok := c.get(model.Own, key)
	if !ok || !c.mayWrite() {
		return
	}
	read := history.Read{Span: history.Only(key), Found: recordsOf(key, old)}
	edit := model.Edit{Key: key, Value: workload.Pick(c.g, c.value(), c.value(), nil)}
	call := c.begin("CompareAndSwap", history.Atomic)
	swapped, err := c.tree.CompareAndSwap(key, old, edit.Value)
	if swapped || err != nil {
		call.Saw(read)
		call.Add(edit)
	} else {
		read.Detail = history.Mismatch
		call.Saw(read)
	}
	c.endWrite(call, err)
}

// fill gives a new store most of its keys.
func (c *client) fill() {
	if c.g.OneIn(3) {
		c.bulkLoad()
		return
	}
	for _, bucket := range c.g.Spaces {
		if c.g.OneIn(4) {
			continue
		}
		w := workload.Write{Method: workload.ByApply}
		for _, record := range c.plan.keys {
			w.Edits = append(w.Edits, c.put(bucket, record.Key))
		}
		c.write("Apply", w)
	}
}

// everything returns the edits that empty the store.
func (c *client) everything() (edits []model.Edit) {
	for _, bucket := range c.allSpaces() {
		edits = append(edits, model.Edit{Bucket: bucket, Span: &model.Range{}})
	}
	return edits
}

func (c *client) eraseAndLoad() {
	for _, edit := range c.everything() {
		c.writeEdit(edit)
	}
	c.bulkLoad()
}

// bulkLoad is refused if another client has written since the store was emptied.
func (c *client) bulkLoad() {
	if !c.mayWrite() {
		return
	}
	w := workload.Write{Method: workload.ByBulkLoad}
	for _, record := range c.plan.keys {
		w.Edits = append(w.Edits, model.Edit{Key: record.Key, Value: c.value()})
	}
	call := c.begin("BulkLoad", history.Atomic)
	for _, bucket := range c.allSpaces() {
		call.Saw(history.Read{Bucket: bucket})
	}
	call.Add(c.everything()...) // The keys that have expired go too.
	call.Add(w.Edits...)
	err := w.Run(c.tree)
	if err == nil {
		c.reach("bulk loads")
	} else if strings.Contains(err.Error(), "needs an empty tree") {
		call.Kind, err = history.Other, nil
	}
	c.endWrite(call, err)
}
