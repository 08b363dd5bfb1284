package reshape

import (
	"math"

	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// buildResident makes an output leaf that lives in memory alone.
func (b *rebuilder) buildResident(j *job, out *tree.Contents, records []pack.Record) {
	for i := range records {
		r := &records[i]
		r.Kind, out.Disk.HasLarge = minipage.Insert, out.Disk.HasLarge || tagged.HasExtent(&r.Record)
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
func (b *rebuilder) buildWritten(j *job, out *tree.Contents, records []pack.Record) {
	out.Disk = pack.AddLeaf(&b.writes, out.Span, records)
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
		if r.Cached && (j.keep == cache.KeepAll || r.Heat > 0 || scanHeat > 0) {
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

func (b *rebuilder) buildMini(span record.Span, records []pack.Record, filter []byte) minipage.Page {
	size := pack.LeafSize(records, span, math.MaxInt) + len(filter)
	page := minipage.New(b.memory.Take(size), span.Low, span.High, filter)
	for i := range records {
		page.Append(&records[i].Record)
	}
	return page
}
