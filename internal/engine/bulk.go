package engine

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/leaffile"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Bulk builds a tree beside the live one, from ascending keys. Nothing refers to
// its leaves until Install, so a load that fails or crashes leaves no trace.
type Bulk struct {
	engine *Engine

	// The records that are in no leaf yet, from the fence low on.
	records       []record
	memory, spare arena
	low           []byte
	pending       int // bytes added since the last flush

	divider divider
	writes  leaffile.WriteBatch
	index   index.Builder
	ids     []mapping.PageID
	extents space.Set
}

// bulkChunk is how many bytes of records are collected before leaves are written.
// One leaf never takes as many, however long a prefix its keys share.
const bulkChunk = 1 << 20

var errNotEmpty = errors.New("bftree: BulkLoad needs an empty tree")

// NewBulk starts a load, which must end in Abandon, after Install or without it.
func (e *Engine) NewBulk() (*Bulk, error) {
	if err := e.live.checkEmpty(); err != nil {
		return nil, err
	}
	return &Bulk{engine: e}, e.Err()
}

func (r *Reader) checkEmpty() error {
	it := r.NewIter(index.Span{}, KeysOnly)
	defer it.Close()
	if it.Next() {
		return errNotEmpty
	}
	return it.Err()
}

// Add adds a record, and copies it.
func (b *Bulk) Add(key, value []byte) error {
	if last := len(b.records) - 1; last >= 0 && bytes.Compare(key, b.records[last].Key) <= 0 {
		return fmt.Errorf("bftree: BulkLoad needs ascending keys, but %q follows %q", string(key), b.records[last].Key)
	}
	large := len(key)+len(value) > minipage.MaxInline
	var stored []byte
	if large {
		var err error
		if stored, err = b.addLarge(value); err != nil {
			return err
		}
	} else {
		stored = b.memory.clone(value)
	}
	b.records = append(b.records, record{Record: minipage.Record{Key: b.memory.clone(key), Value: stored, Large: large}})
	if b.pending += len(key) + len(stored) + recordCost; b.pending < bulkChunk {
		return nil
	}
	return b.flush(false)
}

// recordCost stands for the memory that a waiting record takes beside its bytes.
const recordCost = 16

func (b *Bulk) addLarge(value []byte) (ref []byte, err error) {
	e := b.engine
	if err := e.Enter(); err != nil {
		return nil, err
	}
	defer e.Leave()
	written, err := e.values.Write(value, e.cuts.Epoch())
	if err != nil {
		return nil, e.Fail(err)
	}
	b.extents.Add(written.Run())
	return b.memory.clone(written[:]), nil
}

// flush writes the waiting records as full leaves. Unless this is the end, those
// of the last leaf wait for more.
func (b *Bulk) flush(end bool) error {
	e := b.engine
	if err := e.Enter(); err != nil {
		return err
	}
	defer e.Leave()
	divisions := b.divider.divide(b.records, index.Span{Low: b.low}, true)
	if !end {
		divisions = divisions[:len(divisions)-1]
	}
	b.writes.Reset()
	disks := make([]mapping.Leaf, len(divisions))
	records, low := b.records, b.low
	for i, d := range divisions {
		disks[i] = addLeaf(&b.writes, index.Span{Low: low, High: d.high}, records[:d.count])
		records, low = records[d.count:], d.high
	}
	if err := e.leaves.WriteAll(&b.writes); err != nil {
		return e.Fail(err)
	}
	for i, d := range divisions {
		var l leaf
		if err := e.newLeaf(&l); err != nil {
			return e.Fail(err)
		}
		disks[i].Location = b.writes.Locations[i]
		*l.disk = disks[i]
		l.unlatch(exclusive)
		b.index.Add(b.low, l.id)
		b.ids, b.low = append(b.ids, l.id), d.high
	}
	b.carry(records)
	return nil
}

// carry makes rest the only waiting records, in fresh memory.
func (b *Bulk) carry(rest []record) {
	b.memory, b.spare = b.spare[:0], b.memory
	b.low, b.pending = b.memory.clone(b.low), 0
	b.records = b.records[:copy(b.records, rest)]
	for i := range b.records {
		r := &b.records[i]
		r.Key, r.Value = b.memory.clone(r.Key), b.memory.clone(r.Value)
	}
}

// Install makes the loaded tree the live one, which must still be empty. It then
// has checkpoint make a capture durable, while all other calls wait: the load is
// not in the log, so no logged write may follow it before that.
func (b *Bulk) Install(checkpoint func(capture func() (*Capture, error)) error) error {
	e := b.engine
	if len(b.records) == 0 {
		return nil
	}
	if err := b.flush(true); err != nil {
		return err
	}
	if err := e.Enter(); err != nil {
		return err
	}
	defer e.Leave()
	e.closeGate(&index.Span{})
	defer e.openGate()
	if err := errors.Join(e.Err(), (&Reader{engine: e, inBatch: true}).checkEmpty()); err != nil {
		return err
	}
	b.replaceTree()
	return checkpoint(e.captureGated)
}

func (b *Bulk) replaceTree() {
	e := b.engine
	// The gate keeps cuts out, so the epoch stands still.
	epoch := e.cuts.Epoch()
	b.eachLeaf(func(l *leaf, disk mapping.Leaf) {
		e.setSlot(l, disk, epoch)
		l.entry.SetChanged(epoch)
	})
	for run := range b.extents.Runs() {
		e.values.Space.Commit(run, epoch)
	}
	b.ids, b.extents = nil, space.Set{}

	var first leaf
	e.latch(&first, nil, exclusive)
	w := getWorkshop(e)
	defer w.put()
	j := w.newJob(&first, nil)
	w.extend(j, math.MaxInt, nil)
	for i := range j.run {
		l := &j.run[i]
		e.empty(l, e.cuts.Preserve(l.id, l.entry, l.mini))
	}
	e.root.Store(b.index.Root())
	e.release(j, 0, 0)
}

// eachLeaf takes the reserved slot out of each loaded leaf, and hands both to use.
func (b *Bulk) eachLeaf(use func(*leaf, mapping.Leaf)) {
	var l leaf
	for _, id := range b.ids {
		b.engine.latchID(&l, id, exclusive)
		disk := *l.disk
		*l.disk = mapping.Leaf{}
		use(&l, disk)
		l.unlatch(exclusive)
	}
}

// Abandon frees whatever Install has not taken.
func (b *Bulk) Abandon() {
	e := b.engine
	b.eachLeaf(func(_ *leaf, disk mapping.Leaf) { e.leaves.Space.Cancel(space.One(disk.Slot)) })
	for _, id := range b.ids {
		e.table.Free(id)
	}
	for run := range b.extents.Runs() {
		e.values.Space.Cancel(run)
	}
}
