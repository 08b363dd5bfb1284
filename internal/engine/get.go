package engine

import (
	"github.com/gobftree/go-bftree/internal/cuckoo"
	"github.com/gobftree/go-bftree/internal/fault"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/minipage"
)

// Get appends the value of key to dst. On an error it returns dst as it was.
func (r *Reader) Get(dst, key []byte) ([]byte, error) { return r.get(dst, key, nil) }

// get is Get that may find its leaf among those read ahead.
func (r *Reader) get(dst, key []byte, ahead *prefetch) ([]byte, error) {
	if r.snapshot != nil {
		return r.snapshot.get(dst, key, ahead)
	}
	var l leaf
	if err := r.engine.acquire(&l, key, shared); err != nil {
		return dst, err
	}
	return r.getLatched(&l, dst, key, ahead, r.engine.patch.Load())
}

// getLatched answers from the leaf for key, and lets go of its latch.
func (r *Reader) getLatched(l *leaf, dst, key []byte, ahead *prefetch, p *patch) ([]byte, error) {
	if p != nil && p.masks(key) {
		l.unlatch(shared)
		return p.get(dst, key)
	}
	e := r.engine
	place, known := l.search(key)
	if known == unknown {
		return r.getFromDisk(l, dst, key, ahead)
	}
	e.Counters.Hits.Inc()
	if l.entry != nil && known == recorded {
		l.mini.Touch(place)
	} else if l.entry != nil && known == filtered {
		l.mini.TouchFilter()
		e.Counters.FilterHits.Inc()
	}
	err := fault.ErrNotFound
	if known == recorded {
		dst, err = e.appendValue(dst, l.mini, place)
	}
	e.finishRead(l)
	return dst, err
}

// knowledge is what memory can say about a key.
type knowledge uint8

const (
	unknown  knowledge = iota // only the leaf on disk can tell
	recorded                  // the mini-page has a record, of any kind
	missing                   // the leaf is cached whole, and lacks the key
	filtered                  // the leaf's filter rules the key out
)

func (l *leaf) search(key []byte) (place int, known knowledge) {
	if l.mini != nil {
		if place, found := l.mini.Search(key); found {
			return place, recorded
		}
	}
	if l.whole() {
		return 0, missing
	}
	if l.mini != nil {
		if filter := cuckoo.Filter(l.mini.Filter()); len(filter) > 0 && !filter.MayContain(cuckoo.HashOf(key)) {
			return 0, filtered
		}
	}
	return 0, unknown
}

// appendValue appends the value of a record. The caller's latch or cut keeps a
// large value from being freed meanwhile.
func (e *Engine) appendValue(dst []byte, page minipage.Page, place int) ([]byte, error) {
	entry := page.Entry(place)
	switch {
	case entry.Kind().Absent():
		return dst, fault.ErrNotFound
	case entry.Large():
		return e.values.Read(dst, valuefile.ParseRef(page.Value(entry)))
	default:
		return append(dst, page.Value(entry)...), nil
	}
}

// getFromDisk is getLatched after a miss.
func (r *Reader) getFromDisk(l *leaf, dst, key []byte, ahead *prefetch) ([]byte, error) {
	e, s := r.engine, getScratch()
	defer s.put()
	e.Counters.Misses.Add(1)
	r.root().Locate(key, index.Forward, &s.span)
	f, err := e.readForGet(l, key, ahead, s)
	if err != nil {
		l.unlatch(shared)
		return dst, err
	}
	if err = fault.ErrNotFound; f.found {
		dst, err = e.appendValue(dst, f.page, f.place)
	}
	o := offer{from: l.disk.Location, page: f.page, what: e.afterGet(l, f.found)}
	if !f.whole {
		o.what = e.ofOneRecord(o.what)
	}
	e.finishRead(l)
	e.promote(key, o, s)
	e.tendTier()
	return dst, err
}
