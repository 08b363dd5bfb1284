package engine

import (
	"math"

	"github.com/gobftree/go-bftree/internal/cuckoo"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/leaffile"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// addLeaf adds a leaf of records to writes, and returns all that is known of it
// before it has a location.
func addLeaf(writes *leaffile.WriteBatch, span index.Span, records []record) (disk mapping.Leaf) {
	page := writes.Add(span.Low, span.High)
	for i := range records {
		r := &records[i]
		page.Append(&minipage.Record{Key: r.Key, Value: r.Value, Large: r.Large})
		disk.HasLarge = disk.HasLarge || r.Large
	}
	disk.Records = uint16(len(records))
	disk.Fill = uint8((page.Payload() + mapping.FillUnit - 1) / mapping.FillUnit)
	return disk
}

// buildResident makes a part that lives in memory alone.
func (w *workshop) buildResident(j *job, p *part, records []record) {
	for i := range records {
		records[i].Kind = minipage.Insert
		if w.engine.off.Retention {
			records[i].Heat = 0
		}
	}
	scanHeat, _ := j.heat()
	p.mini = w.buildMini(p.span, records, nil)
	p.mini.MarkWhole()
	p.mini.SetHeat(scanHeat, 0)
}

// buildWritten makes a part that is written, and the mini-page that keeps its
// cached records cached.
func (w *workshop) buildWritten(j *job, p *part, records []record) {
	p.write = w.writes.Len()
	p.disk = addLeaf(&w.writes, p.span, records)
	if j.keep == keepNone || w.engine.off.Retention {
		return
	}
	scanHeat, filterHeat := j.heat()
	var filter []byte
	if filterHeat > 0 {
		filter = w.buildFilter(records)
	}

	kept := records[:0]
	for _, r := range records {
		if r.cached && (j.keep == keepAll || r.Heat > 0 || scanHeat > 0) {
			if j.keep == keepCooled {
				r.Heat = r.Heat.Cooler()
			}
			kept = append(kept, r)
		}
	}
	if j.keep == keepCooled {
		scanHeat, filterHeat = scanHeat.Cooler(), filterHeat.Cooler()
	}
	switch {
	case len(kept) == len(records):
		p.mini = w.buildMini(p.span, kept, nil)
		p.mini.MarkWhole()
		p.mini.SetHeat(scanHeat, 0)
	case !w.engine.traits.WholeLeaves && len(kept)+len(filter) > 0:
		p.mini = w.buildMini(p.span, kept, filter)
		p.mini.SetHeat(0, filterHeat)
	}
}

// heat returns the highest heat of the job's whole pages, and of its filters.
func (j *job) heat() (scan, filter minipage.Heat) {
	for _, l := range j.run {
		if l.mini != nil && l.mini.Whole() {
			scan = max(scan, l.mini.ScanHeat())
		} else if l.mini != nil && len(l.mini.Filter()) > 0 {
			filter = max(filter, l.mini.FilterHeat())
		}
	}
	return scan, filter
}

func (w *workshop) buildMini(span index.Span, records []record, filter []byte) minipage.Page {
	size := leafSize(records, span, math.MaxInt) + len(filter)
	page := minipage.New(w.kept.take(size), span.Low, span.High, filter)
	for i := range records {
		page.Append(&records[i].Record)
	}
	return page
}

func (w *workshop) buildFilter(records []record) []byte {
	w.hashes = w.hashes[:0]
	for i := range records {
		w.hashes = append(w.hashes, cuckoo.HashOf(records[i].Key))
	}
	w.filter = cuckoo.Build(w.filter, w.hashes)
	return w.filter
}
