package pack

import (
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// LeastGrouped is the length of the shortest payload that leaves its leaf only to save room.
const LeastGrouped = 900

// A Placer decides which values, given in key order, go to extents when a tree is packed.
type Placer struct{ lastWasted bool }

// WantsExtent reports whether a payload is too long for a leaf of leafSize bytes. It also picks the
// payloads of a series in which so few fit in a leaf that a seventh of the leaf would stay empty.
func (p *Placer) WantsExtent(leafSize int, key []byte, v *tagged.Value) bool {
	size := len(key) + v.StoredSize()
	if !v.IsPlain() {
		size += tagged.MaxOverhead
	}
	const entrySize, fenceSize = 10, 64
	perLeaf := (leafSize - fenceSize) / (size + entrySize)
	wastes := v.StoredSize() >= LeastGrouped && perLeaf*size < space.SlotSize*6/7
	wanted := size > minipage.MaxInline || wastes && p.lastWasted
	p.lastWasted = wastes
	return wanted && v.StoredSize() > 0
}

// Tree writes records with ascending keys as a tree of full leaves, in bounded memory and past the
// cache. It writes its slots in the order in which it reserves them.
type Tree struct {
	// Slots is all that the tree has written. They are reserved until the caller commits them.
	Slots space.Usage

	file    *disk.File
	builder disk.Builder
	divider Divider
	writes  disk.WriteBatch

	// The records that are in no leaf yet, from the fence low on.
	records       []Record
	memory, spare Arena
	low           []byte
	added         int // bytes since the last flush

	placer  Placer
	group   *disk.Group
	grouped []space.Run // the extents in group
	encoded []byte
}

const (
	// flushSize is the bytes of records that are collected before leaves are written.
	// One leaf never takes as many, however long a prefix its keys share.
	flushSize = 1 << 20
	// recordCost stands for the memory that a waiting record takes beside its bytes.
	recordCost = 16
)

// NewTree returns an empty tree in file, all of whose slots count as born in an epoch.
func NewTree(file *disk.File, fanout int, born mapping.Epoch) *Tree {
	t := &Tree{file: file}
	t.builder = disk.Builder{File: file, Fanout: fanout, Born: born, Slots: &t.Slots}
	return t
}

// LastKey returns the key that was added last, or nil.
func (t *Tree) LastKey() []byte {
	if len(t.records) == 0 {
		return nil
	}
	return t.records[len(t.records)-1].Key
}

// MayWrite reports whether Add might write to the file.
func (t *Tree) MayWrite(key []byte, v *tagged.Value) bool {
	return len(key)+len(v.Payload) >= LeastGrouped || t.added+minipage.MaxInline+recordCost >= flushSize
}

// Add copies a record whose payload is in memory. It may give v an extent.
func (t *Tree) Add(key []byte, v *tagged.Value) error {
	// The store's own records stay in their leaves, which a bulk load drops unread.
	if keyspace.Users.Contains(key) && t.placer.WantsExtent(t.file.ContentSize(), key, v) {
		extent, err := t.addExtent(v.Payload)
		if err != nil {
			return err
		}
		v.Extent = extent
	}
	value := v.Payload
	if !v.IsPlain() {
		t.encoded = v.Append(t.encoded[:0])
		value = t.encoded
	}
	t.records = append(t.records, Record{Record: minipage.Record{Key: t.memory.Clone(key), Value: t.memory.Clone(value), Large: !v.IsPlain()}})
	t.added += len(key) + len(value) + recordCost
	if t.added < flushSize {
		return nil
	}
	return t.flush(false)
}

func (t *Tree) addExtent(payload []byte) (extent tagged.Extent, err error) {
	alone := len(payload) > disk.MaxGrouped
	if t.group != nil && (alone || !t.group.Fits(len(payload))) {
		if err := t.writeGroup(); err != nil {
			return extent, err
		}
	}
	if alone {
		extent, err = t.file.WriteExtent(payload, t.builder.Born)
		if err == nil {
			t.Slots.Use(disk.RunOf(extent))
		}
		return extent, err
	}
	if t.group == nil {
		t.group, err = t.file.NewGroup(disk.GroupSlots, t.builder.Born)
		if err != nil {
			return extent, err
		}
	}
	extent = t.group.Add(payload)
	t.grouped = append(t.grouped, disk.RunOf(extent))
	return extent, nil
}

func (t *Tree) writeGroup() error {
	group, runs := t.group, t.grouped
	if group == nil {
		return nil
	}
	t.group, t.grouped = nil, runs[:0]
	if _, err := group.Write(); err != nil {
		return err
	}
	for _, run := range runs {
		t.Slots.Use(run)
	}
	return nil
}

// flush writes the waiting records. Unless this is the end, those of the last leaf wait for more.
func (t *Tree) flush(end bool) error {
	if err := t.writeGroup(); err != nil {
		return err
	}
	divisions := t.divider.Divide(t.records, record.Span{Low: t.low}, t.file.ContentSize(), true)
	if !end {
		divisions = divisions[:len(divisions)-1]
	}
	t.writes.Reset(t.file)
	leaves := make([]mapping.Leaf, len(divisions))
	rest, low := t.records, t.low
	for i, d := range divisions {
		leaves[i] = AddLeaf(&t.writes, record.Span{Low: low, High: d.High}, rest[:d.Count])
		rest, low = rest[d.Count:], d.High
	}
	if err := t.file.WriteAll(&t.writes); err != nil {
		return err
	}
	for _, at := range t.writes.Locations {
		t.Slots.Add(space.One(at.Slot))
	}
	for i, d := range divisions {
		leaves[i].Location = t.writes.Locations[i]
		if err := t.builder.Add(t.low, leaves[i]); err != nil {
			return err
		}
		t.low = d.High
	}
	t.keepOnly(rest)
	return nil
}

// keepOnly makes rest the only waiting records, in fresh memory.
func (t *Tree) keepOnly(rest []Record) {
	t.memory, t.spare = t.spare[:0], t.memory
	t.low, t.added = t.memory.Clone(t.low), 0
	t.records = t.records[:copy(t.records, rest)]
	for i := range t.records {
		r := &t.records[i]
		r.Key, r.Value = t.memory.Clone(r.Key), t.memory.Clone(r.Value)
	}
}

// Finish writes the rest, and returns the root. That is zero if no record was added.
func (t *Tree) Finish() (disk.NodeRef, error) {
	if t.LastKey() != nil {
		if err := t.flush(true); err != nil {
			return disk.NodeRef{}, err
		}
	}
	return t.builder.Finish()
}

// Cancel frees t.Slots, and any others that the tree has reserved.
func (t *Tree) Cancel() {
	if t.group != nil {
		t.group.Cancel()
	}
	for run := range t.Slots.Runs() {
		t.file.Slots.Cancel(run)
	}
}
