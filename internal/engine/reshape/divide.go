package reshape

import (
	"bytes"
	"math"
	"slices"

	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/minipage"
)

// A division is the next count records, as a leaf that ends at high.
type division struct {
	count int
	high  []byte
}

// divider decides where records are split into leaves.
type divider struct {
	divisions []division
	leafSize  int
}

// divide splits sorted records into leaves of leafSize bytes that cover span: as full as they can
// be if pack is set, and otherwise about as many, evenly filled.
func (d *divider) divide(records []record, span index.Span, leafSize int, pack bool) []division {
	d.leafSize = leafSize
	total := d.fill(records, span, 0, 0)
	if n := len(d.divisions); n > 1 && !pack {
		d.fill(records, span, n-1, min(total/n+total/len(records)/2, d.leafSize))
	}
	return d.divisions
}

// fill divides greedily: up to shortLimit bytes for each of the first shortLeaves
// leaves, and to the brim for the rest. It returns the bytes that all leaves take.
func (d *divider) fill(records []record, span index.Span, shortLeaves, shortLimit int) (total int) {
	d.divisions = d.divisions[:0]
	for {
		limit := d.leafSize
		if len(d.divisions) < shortLeaves {
			limit = shortLimit
		}
		next, size := firstLeaf(records, span, limit)
		if size > d.leafSize {
			d.isolate(records[0].Key, index.Span{Low: span.Low, High: next.high})
		} else {
			d.divisions = append(d.divisions, next)
		}
		total += size
		if records, span.Low = records[next.count:], next.high; len(records) == 0 {
			return total
		}
	}
}

// isolate divides a span whose fences are so long that its one record does not fit
// between them. The record gets fences that share all of its key, and the rest of the
// span on either side becomes an empty leaf.
func (d *divider) isolate(key []byte, span index.Span) {
	if !bytes.Equal(span.Low, key) {
		d.divisions = append(d.divisions, division{0, key})
	}
	successor := append(slices.Clip(key), 0)
	if d.divisions = append(d.divisions, division{1, successor}); !bytes.Equal(successor, span.High) {
		d.divisions = append(d.divisions, division{0, span.High})
	}
}

// firstLeaf returns the longest first leaf of at most limit bytes, or else a leaf of
// one record. The bytes that records take depend on where their leaf ends, as that
// decides the prefix that they share.
func firstLeaf(records []record, span index.Span, limit int) (leaf division, size int) {
	if len(records) == 1 {
		limit = math.MaxInt
	}
	if size = leafSize(records, span, limit); size <= limit {
		return division{len(records), span.High}, size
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
		leaf, size = division{count, high}, needed
	}
	return leaf, size
}

// leafSize returns the bytes of a page of the records, or any number above limit.
func leafSize(records []record, span index.Span, limit int) int {
	size, prefix := minipage.EmptySize(span.Low, span.High), minipage.CommonPrefix(span.Low, span.High)
	for i := 0; i < len(records) && size <= limit; i++ {
		size += records[i].Size(prefix)
	}
	return size
}

// separator returns the shortest key above left and no higher than right.
func separator(left, right []byte) []byte { return right[:minipage.CommonPrefix(left, right)+1] }
