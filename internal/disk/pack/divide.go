// Package pack lays sorted records out as leaves. A Divider decides where one leaf ends and the next
// begins. A Tree writes a whole tree of full leaves, for a bulk load or a copy of a store.
package pack

import (
	"bytes"
	"math"
	"slices"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Record is a present record on its way to a new leaf.
type Record struct {
	minipage.Record
	Cached bool // a mini-page had it
}

// A Division is the next Count records, as a leaf that ends at High.
type Division struct {
	Count int
	High  []byte
}

// Divider decides where records are split into leaves.
type Divider struct {
	divisions []Division
	leafSize  int
}

// Divide splits sorted records into leaves of leafSize bytes that cover span: as full as they can
// be if pack is set, and otherwise about as many, evenly filled.
func (d *Divider) Divide(records []Record, span record.Span, leafSize int, pack bool) []Division {
	d.leafSize = leafSize
	total := d.fill(records, span, 0, 0)
	if n := len(d.divisions); n > 1 && !pack {
		d.fill(records, span, n-1, min(total/n+total/len(records)/2, d.leafSize))
	}
	return d.divisions
}

// fill divides greedily: up to shortLimit bytes for each of the first shortLeaves
// leaves, and to the brim for the rest. It returns the bytes that all leaves take.
func (d *Divider) fill(records []Record, span record.Span, shortLeaves, shortLimit int) (total int) {
	d.divisions = d.divisions[:0]
	for {
		limit := d.leafSize
		if len(d.divisions) < shortLeaves {
			limit = shortLimit
		}
		next, size := firstLeaf(records, span, limit)
		if size > d.leafSize {
			d.isolate(records[0].Key, record.Span{Low: span.Low, High: next.High})
		} else {
			d.divisions = append(d.divisions, next)
		}
		total += size
		records, span.Low = records[next.Count:], next.High
		if len(records) == 0 {
			return total
		}
	}
}

// isolate divides a span whose fences are so long that its one record does not fit
// between them. The record gets fences that share all of its key, and the rest of the
// span on either side becomes an empty leaf.
func (d *Divider) isolate(key []byte, span record.Span) {
	if !bytes.Equal(span.Low, key) {
		d.divisions = append(d.divisions, Division{0, key})
	}
	successor := append(slices.Clip(key), 0)
	d.divisions = append(d.divisions, Division{1, successor})
	if !bytes.Equal(successor, span.High) {
		d.divisions = append(d.divisions, Division{0, span.High})
	}
}

// firstLeaf returns the longest first leaf of at most limit bytes, or else a leaf of
// one record. The bytes that records take depend on where their leaf ends, as that
// decides the prefix that they share.
func firstLeaf(records []Record, span record.Span, limit int) (leaf Division, size int) {
	if len(records) == 1 {
		limit = math.MaxInt
	}
	size = LeafSize(records, span, limit)
	if size <= limit {
		return Division{len(records), span.High}, size
	}
	prefix, payload := -1, 0
	for count := 1; count < len(records); count++ {
		high := separator(records[count-1].Key, records[count].Key)
		if common := minipage.CommonPrefix(span.Low, high); common != prefix {
			prefix, payload = common, 0
			for i := range count - 1 {
				payload += records[i].Size(prefix)
			}
		}
		payload += records[count-1].Size(prefix)
		needed := minipage.EmptySize(span.Low, nil) + len(high) - prefix + payload
		if needed > limit && count > 1 {
			break
		}
		leaf, size = Division{count, high}, needed
	}
	return leaf, size
}

// LeafSize returns the bytes of a page of the records, or any number above limit.
func LeafSize(records []Record, span record.Span, limit int) int {
	size, prefix := minipage.EmptySize(span.Low, span.High), minipage.CommonPrefix(span.Low, span.High)
	for i := 0; i < len(records) && size <= limit; i++ {
		size += records[i].Size(prefix)
	}
	return size
}

// separator returns the shortest key above left and no higher than right.
func separator(left, right []byte) []byte { return right[:minipage.CommonPrefix(left, right)+1] }

// AddLeaf adds a leaf of records to writes, and returns all that is known of the leaf
// before it has a location.
func AddLeaf(writes *disk.WriteBatch, span record.Span, records []Record) (disk mapping.Leaf) {
	page := writes.Add(span.Low, span.High)
	for i := range records {
		r := &records[i]
		page.Append(&minipage.Record{Key: r.Key, Value: r.Value, Large: r.Large})
		disk.HasLarge = disk.HasLarge || tagged.HasExtent(&r.Record)
	}
	disk.Records = uint16(len(records))
	disk.Fill = uint8((page.Payload() + mapping.FillUnit - 1) / mapping.FillUnit)
	return disk
}

// Arena hands out memory that is all given back at once.
type Arena []byte

// Take returns size bytes of any contents.
func (a *Arena) Take(size int) []byte {
	if cap(*a)-len(*a) < size {
		*a = make(Arena, 0, 2*cap(*a)+size) // What was handed out keeps the old memory.
	}
	*a = (*a)[:len(*a)+size]
	return (*a)[len(*a)-size : len(*a) : len(*a)]
}

// Clone returns a copy of b.
func (a *Arena) Clone(b []byte) []byte {
	c := a.Take(len(b))
	copy(c, b)
	return c
}
