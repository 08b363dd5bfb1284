package reshape

import (
	"bytes"

	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/record"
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
