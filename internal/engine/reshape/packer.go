package reshape

import (
	"github.com/gobftree/go-bftree/internal/disk/manifest"
	"github.com/gobftree/go-bftree/internal/disk/pagefile"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Packer writes records with ascending keys as full leaves, and adds those to a
// builder. It does not pass through the cache.
type Packer struct {
	builder *manifest.Builder

	// The records that are in no leaf yet, from the fence low on.
	records       []record
	memory, spare arena
	low           []byte
	added         int // bytes since the last Flush

	divider divider
	writes  pagefile.WriteBatch
}

const (
	// packerChunk is the bytes of records that are collected before leaves are written.
	// One leaf never takes as many, however long a prefix its keys share.
	packerChunk = 1 << 20
	// recordCost stands for the memory that a waiting record takes beside its bytes.
	recordCost = 16
)

// NewPacker returns a packer that writes to the builder's file, and adds the slots of its
// leaves to the builder's.
func NewPacker(builder *manifest.Builder) *Packer { return &Packer{builder: builder} }

// LastKey returns the key that was added last, or nil.
func (p *Packer) LastKey() []byte {
	if len(p.records) == 0 {
		return nil
	}
	return p.records[len(p.records)-1].Key
}

// Add copies a record, and reports whether it is time to Flush.
func (p *Packer) Add(r minipage.Record) (full bool) {
	stored := minipage.Record{Key: p.memory.clone(r.Key), Value: p.memory.clone(r.Value), Large: r.Large}
	p.records = append(p.records, record{Record: stored})
	p.added += len(r.Key) + len(r.Value) + recordCost
	return p.added >= packerChunk
}

// NearlyFull reports whether the next Add may say that it is time to Flush.
func (p *Packer) NearlyFull() bool { return p.added+minipage.MaxInline+recordCost >= packerChunk }

// Flush writes the waiting records. Unless this is the end, those of the last leaf wait
// for more.
func (p *Packer) Flush(end bool) error {
	divisions := p.divider.divide(p.records, index.Span{Low: p.low}, p.builder.Pages.ContentSize(), true)
	if !end {
		divisions = divisions[:len(divisions)-1]
	}
	p.writes.Reset(p.builder.Pages)
	disks := make([]mapping.Leaf, len(divisions))
	records, low := p.records, p.low
	for i, d := range divisions {
		disks[i] = addLeaf(&p.writes, index.Span{Low: low, High: d.high}, records[:d.count])
		records, low = records[d.count:], d.high
	}
	if err := p.builder.Pages.WriteAll(&p.writes); err != nil {
		return err
	}
	for _, at := range p.writes.Locations {
		p.builder.Slots.Add(space.One(at.Slot))
	}
	for i, d := range divisions {
		disks[i].Location = p.writes.Locations[i]
		if err := p.builder.Add(p.low, disks[i]); err != nil {
			return err
		}
		p.low = d.high
	}
	p.keepOnly(records)
	return nil
}

// keepOnly makes rest the only waiting records, in fresh memory.
func (p *Packer) keepOnly(rest []record) {
	p.memory, p.spare = p.spare[:0], p.memory
	p.low, p.added = p.memory.clone(p.low), 0
	p.records = p.records[:copy(p.records, rest)]
	for i := range p.records {
		r := &p.records[i]
		r.Key, r.Value = p.memory.clone(r.Key), p.memory.clone(r.Value)
	}
}
