package engine

import (
	"bytes"

	"github.com/gobftree/go-bftree/minipage"
)

// gather lists the present records of a job's leaves in w.records.
func (w *workshop) gather(j *job) error {
	w.records, w.keys = w.records[:0], w.keys[:0]
	for i := range j.run {
		l := &j.run[i]
		var onDisk minipage.Page
		if !l.whole() {
			var err error
			if onDisk, err = w.engine.leaves.Lookup(&w.reads, l.disk.Location); err != nil {
				return err
			}
			if err = w.engine.checkFences(l, onDisk, j.spanOf(i)); err != nil {
				return err
			}
		}
		w.gatherLeaf(newCursor(onDisk, &w.key[0]), newCursor(l.mini, &w.key[1]))
		if l.mini != nil {
			j.hadTombstones = j.hadTombstones || l.mini.Tombstones() > 0
			j.ascending = len(j.run) == 1 && l.mini.Ascending()
		}
	}
	return nil
}

func (w *workshop) gatherLeaf(disk, mini cursor) {
	for disk.valid || mini.valid {
		order := 1
		if !mini.valid {
			order = -1
		} else if disk.valid {
			order = bytes.Compare(disk.record.Key, mini.record.Key)
		}
		next := &mini
		if order < 0 {
			next = &disk
		} else if order == 0 {
			disk.advance()
		}
		if r := &next.record; !r.Kind.Absent() {
			w.records = append(w.records, record{
				Record: minipage.Record{Key: w.keys.clone(r.Key), Value: r.Value, Large: r.Large, Heat: r.Heat},
				cached: order >= 0,
			})
		}
		next.advance()
	}
}

// cursor steps through the records of a page, which may be nil.
type cursor struct {
	page   minipage.Page
	key    *minipage.KeyBuffer
	next   int
	record minipage.Record
	valid  bool
}

func newCursor(page minipage.Page, key *minipage.KeyBuffer) cursor {
	c := cursor{page: page, key: key}
	if page != nil {
		copy(key[:], page.Prefix())
		c.advance()
	}
	return c
}

func (c *cursor) advance() {
	if c.valid = c.next < c.page.Len(); c.valid {
		c.record = c.page.Record(c.next, c.key)
		c.next++
	}
}
