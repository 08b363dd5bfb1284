package reshape

import (
	"bytes"
	"math"

	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// gather lists the present records of a job's leaves in b.records.
func (b *rebuilder) gather(j *job) error {
	b.records, b.keys = b.records[:0], b.keys[:0]
	for i := range j.run {
		l := &j.run[i]
		var onDisk minipage.Page
		if !l.Whole() {
			page, err := l.Fetched(j.spans[i], &b.reads)
			if err != nil {
				return err
			}
			onDisk = page
		}
		b.gatherLeaf(record.NewCursor(onDisk, &b.key[0]), record.NewCursor(l.Mini, &b.key[1]))
		if l.Mini != nil {
			j.hadTombstones = j.hadTombstones || l.Mini.Tombstones() > 0
		}
		if l.Mini != nil && len(j.run) == 1 {
			j.streak = l.Mini.Streak()
			j.pack = j.pack || len(j.spans[0].High) == 0 && b.appends(l.Mini, onDisk)
		}
	}
	return nil
}

// appends reports whether all keys of a mini-page lie above those on disk. In the last leaf this
// reveals ascending keys, even if an eviction has ended the mini-page's streak.
func (b *rebuilder) appends(mini, onDisk minipage.Page) bool {
	first := record.NewCursor(mini, &b.key[0])
	if onDisk == nil || !first.Valid {
		return false
	}
	i, _ := onDisk.Search(first.Record.Key)
	return i == onDisk.Len()
}

// gatherLeaf is a two-way merge in which the mini-page's record of a key wins.
func (b *rebuilder) gatherLeaf(disk, mini record.Cursor) {
	for disk.Valid || mini.Valid {
		order := 1
		if !mini.Valid {
			order = -1
		} else if disk.Valid {
			order = bytes.Compare(disk.Record.Key, mini.Record.Key)
		}
		next := &mini
		if order < 0 {
			next = &disk
		} else if order == 0 {
			disk.Next()
		}
		if r := &next.Record; !r.Kind.Absent() {
			b.records = append(b.records, pack.Record{
				Record: minipage.Record{Key: b.keys.Clone(r.Key), Value: r.Value, Large: r.Large, Heat: r.Heat},
				Cached: order >= 0,
			})
		}
		next.Next()
	}
}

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
