package maintain

import (
	"github.com/gobftree/go-bftree/internal/disk/manifest"
	"github.com/gobftree/go-bftree/internal/disk/pagefile"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/disk/valuefile"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/reshape"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// leastGrouped is the length of the shortest payload that leaves its leaf only to save room.
const leastGrouped = 900

// A placer decides which values, given in key order, go to extents when a tree is packed.
type placer struct{ lastWasted bool }

// wantsExtent reports whether a payload is too long for a leaf, or is one of a row of which so few
// fit in a leaf that a seventh of it would stay empty.
func (p *placer) wantsExtent(pages *pagefile.File, key []byte, v *tagged.Value) bool {
	size := len(key) + v.StoredSize()
	if !v.IsPlain() {
		size += tagged.MaxOverhead
	}
	const entrySize, fenceSize = 10, 64
	perLeaf := (pages.ContentSize() - fenceSize) / (size + entrySize)
	wastes := v.StoredSize() >= leastGrouped && perLeaf*size < space.SlotSize*6/7
	wanted := size > minipage.MaxInline || wastes && p.lastWasted
	p.lastWasted = wastes
	return wanted && v.StoredSize() > 0
}

// packedTree writes records with ascending keys as a tree of full leaves, in bounded memory. It
// writes its slots in the order in which it reserves them.
type packedTree struct {
	values  *valuefile.File
	builder manifest.Builder
	packer  *reshape.Packer
	slots   space.Usage // all that it has written, which are reserved

	placer  placer
	group   *valuefile.Group
	grouped []space.Run
	stored  []byte
}

func newPackedTree(pages *pagefile.File, values *valuefile.File, fanout int, born mapping.Epoch) *packedTree {
	p := &packedTree{values: values}
	p.builder = manifest.Builder{Pages: pages, Fanout: fanout, Born: born, Slots: &p.slots}
	p.packer = reshape.NewPacker(&p.builder)
	return p
}

// mayWrite reports whether add may write to the file.
func (p *packedTree) mayWrite(key []byte, v *tagged.Value) bool {
	return len(key)+len(v.Payload) >= leastGrouped || p.packer.NearlyFull()
}

// add adds a value whose payload is in memory. It may give v an extent.
func (p *packedTree) add(key []byte, v *tagged.Value) (err error) {
	// The store's own records stay in their leaves, which a bulk load drops unread.
	if keyspace.Users.Contains(key) && p.placer.wantsExtent(p.builder.Pages, key, v) {
		if v.Extent, err = p.addExtent(v.Payload); err != nil {
			return err
		}
	}
	r := minipage.Record{Key: key, Value: v.Payload}
	if !v.IsPlain() {
		p.stored = v.Append(p.stored[:0])
		r.Value, r.Large = p.stored, true
	}
	if p.packer.Add(r) {
		return p.flush(false)
	}
	return nil
}

func (p *packedTree) addExtent(payload []byte) (ref valuefile.Ref, err error) {
	alone := len(payload) > valuefile.MaxGrouped
	if p.group != nil && (alone || !p.group.Fits(len(payload))) {
		if err := p.writeGroup(); err != nil {
			return ref, err
		}
	}
	if alone {
		if ref, err = p.values.Write(payload, p.builder.Born); err == nil {
			p.slots.Use(ref.Run())
		}
		return ref, err
	}
	if p.group == nil {
		if p.group, err = p.values.NewGroup(valuefile.GroupSlots, p.builder.Born); err != nil {
			return ref, err
		}
	}
	ref = p.group.Add(payload)
	p.grouped = append(p.grouped, ref.Run())
	return ref, nil
}

func (p *packedTree) writeGroup() error {
	group, runs := p.group, p.grouped
	if p.group, p.grouped = nil, p.grouped[:0]; group == nil {
		return nil
	}
	if _, err := group.Write(); err != nil {
		return err
	}
	for _, run := range runs {
		p.slots.Use(run)
	}
	return nil
}

func (p *packedTree) flush(end bool) error {
	if err := p.writeGroup(); err != nil {
		return err
	}
	return p.packer.Flush(end)
}

// finish returns the root, which is zero if no record was added.
func (p *packedTree) finish() (index.Ref, error) {
	if p.packer.LastKey() != nil {
		if err := p.flush(true); err != nil {
			return index.Ref{}, err
		}
	}
	return p.builder.Finish()
}

// cancel frees the slots that are still reserved.
func (p *packedTree) cancel() {
	if p.group != nil {
		p.group.Cancel()
	}
	for run := range p.slots.Runs() {
		p.values.Space.Cancel(run)
	}
}
