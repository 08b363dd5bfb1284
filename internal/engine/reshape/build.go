package reshape

import (
	"math"

	"github.com/gobftree/go-bftree/internal/disk/pagefile"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// addLeaf adds a leaf of records to writes, and returns all that is known of the leaf
// before it has a location.
func addLeaf(writes *pagefile.WriteBatch, span index.Span, records []record) (disk mapping.Leaf) {
	page := writes.Add(span.Low, span.High)
	for i := range records {
		r := &records[i]
		page.Append(&minipage.Record{Key: r.Key, Value: r.Value, Large: r.Large})
		disk.HasLarge = disk.HasLarge || tree.HasExtent(&r.Record)
	}
	disk.Records = uint16(len(records))
	disk.Fill = uint8((page.Payload() + mapping.FillUnit - 1) / mapping.FillUnit)
	return disk
}

// buildResident makes an output leaf that lives in memory alone.
func (b *rebuilder) buildResident(j *job, out *tree.Contents, records []record) {
	for i := range records {
		r := &records[i]
		r.Kind, out.Disk.HasLarge = minipage.Insert, out.Disk.HasLarge || tree.HasExtent(&r.Record)
		if b.cache.Off.Retention {
			r.Heat = 0
		}
	}
	scanHeat, _ := j.heat()
	out.Mini = b.buildMini(out.Span, records, nil)
	out.Mini.MarkWhole()
	out.Mini.SetHeat(scanHeat, 0)
}

// buildWritten makes an output leaf that is written, and the mini-page that keeps its
// cached records cached.
func (b *rebuilder) buildWritten(j *job, out *tree.Contents, records []record) {
	out.Disk = addLeaf(&b.writes, out.Span, records)
	if j.keep == cache.KeepNone || b.cache.Off.Retention {
		return
	}
	scanHeat, filterHeat := j.heat()
	var filter []byte
	if filterHeat > 0 {
		for i := range records {
			b.filter.Add(records[i].Key)
		}
		filter = b.filter.Build()
	}

	kept := records[:0]
	for _, r := range records {
		if r.cached && (j.keep == cache.KeepAll || r.Heat > 0 || scanHeat > 0) {
			if j.keep == cache.KeepCooled {
				r.Heat = r.Heat.Cooler()
			}
			kept = append(kept, r)
		}
	}
	if j.keep == cache.KeepCooled {
		scanHeat, filterHeat = scanHeat.Cooler(), filterHeat.Cooler()
	}
	switch {
	case len(kept) == len(records):
		out.Mini = b.buildMini(out.Span, kept, nil)
		out.Mini.MarkWhole()
		out.Mini.SetHeat(scanHeat, 0)
	case !b.cache.WholeLeaves && len(kept)+len(filter) > 0:
		out.Mini = b.buildMini(out.Span, kept, filter)
		out.Mini.SetHeat(0, filterHeat)
	}
}

// heat returns the highest heat of the job's whole mini-pages, and of its filters.
func (j *job) heat() (scan, filter minipage.Heat) {
	for _, l := range j.run {
		if l.Mini != nil && l.Mini.Whole() {
			scan = max(scan, l.Mini.ScanHeat())
		} else if l.Mini != nil && len(l.Mini.Filter()) > 0 {
			filter = max(filter, l.Mini.FilterHeat())
		}
	}
	return scan, filter
}

func (b *rebuilder) buildMini(span index.Span, records []record, filter []byte) minipage.Page {
	size := leafSize(records, span, math.MaxInt) + len(filter)
	page := minipage.New(b.memory.take(size), span.Low, span.High, filter)
	for i := range records {
		page.Append(&records[i].Record)
	}
	return page
}
