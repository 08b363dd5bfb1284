package engine

import (
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/cuckoo"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/leaffile"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A workshop reshapes leaves. Merges, splits, joins and packing are all one thing
// to it: gather the records of a run of leaves, divide them into parts, and make
// each part a leaf, either written or only in memory. Nothing changes until every
// step that can fail has succeeded.
type workshop struct {
	engine *Engine
	jobs   []job
	sparse [][]byte // a key of each merged leaf that should be joined

	reads  leaffile.ReadBatch
	writes leaffile.WriteBatch
	kept   arena // lasts until reset

	// These last for one job.
	records []record
	keys    arena
	divider divider
	hashes  []cuckoo.Hash
	filter  []byte

	span   index.Span
	key    [2]minipage.KeyBuffer
	leaves []index.Leaf
}

// A job turns adjacent leaves, latched exclusively, into parts.
type job struct {
	run    []leaf
	fences [][]byte // one more than run
	keep   retention
	pack   bool // fill each part to the brim, instead of all evenly

	ascending, hadTombstones bool
	parts                    []part
}

// retention says which cached records stay cached when their leaf is written.
type retention uint8

const (
	keepAll retention = iota
	keepWarm
	keepCooled // what is warm, with less heat
	keepNone
)

// A part is a new leaf.
type part struct {
	span  index.Span
	disk  mapping.Leaf
	write int           // its place among the writes, if disk.Records > 0
	mini  minipage.Page // nil if nothing is cached
	block block         // for mini
}

// record is a present record on its way to a part.
type record struct {
	minipage.Record
	cached bool
}

var workshops = sync.Pool{New: func() any { return new(workshop) }}

func getWorkshop(e *Engine) *workshop {
	w := workshops.Get().(*workshop)
	w.engine = e
	return w
}

func (w *workshop) put() {
	w.reset()
	w.engine, w.sparse = nil, nil
	workshops.Put(w)
}

func (w *workshop) reset() {
	// Pointers into a buffer must not outlive its mapping.
	for i := range w.jobs {
		clear(w.jobs[i].run[:cap(w.jobs[i].run)])
		clear(w.jobs[i].parts)
	}
	w.jobs, w.kept = w.jobs[:0], w.kept[:0]
}

// arena hands out memory that is all given back at once.
type arena []byte

func (a *arena) take(size int) []byte {
	if cap(*a)-len(*a) < size {
		*a = make(arena, 0, 2*cap(*a)+size) // What was handed out keeps the old memory.
	}
	*a = (*a)[:len(*a)+size]
	return (*a)[len(*a)-size : len(*a) : len(*a)]
}

func (a *arena) clone(b []byte) []byte {
	c := a.take(len(b))
	copy(c, b)
	return c
}

// newJob starts a job with the latched leaf for key.
func (w *workshop) newJob(l *leaf, key []byte) *job {
	w.engine.locate(key, &w.span)
	w.jobs = slices.Grow(w.jobs, 1)[:len(w.jobs)+1]
	j := &w.jobs[len(w.jobs)-1]
	*j = job{run: append(j.run[:0], *l), fences: j.fences[:0], parts: j.parts[:0]}
	j.fences = append(j.fences, w.kept.clone(w.span.Low), w.kept.clone(w.span.High))
	return j
}

func (j *job) span() index.Span { return index.Span{Low: j.fences[0], High: j.fences[len(j.fences)-1]} }

func (j *job) spanOf(i int) index.Span { return index.Span{Low: j.fences[i], High: j.fences[i+1]} }

// extend latches the leaves to the right for as long as accept agrees, up to a
// run of limit. A leaf stays the neighbour of one that is latched, so the wait
// for it cannot be part of a cycle.
func (w *workshop) extend(j *job, limit int, accept func(*leaf, index.Span) bool) {
	e := w.engine
	for high := j.span().High; len(high) > 0 && len(j.run) < limit; high = j.span().High {
		j.run = append(j.run, leaf{})
		l := &j.run[len(j.run)-1]
		e.latch(l, high, exclusive)
		if e.locate(high, &w.span); accept != nil && !accept(l, w.span) {
			l.unlatch(exclusive)
			j.run = j.run[:len(j.run)-1]
			return
		}
		j.fences = append(j.fences, w.kept.clone(w.span.High))
	}
}

func (j *job) unlatch() {
	for i := range j.run {
		j.run[i].unlatch(exclusive)
	}
}

// write carries out all jobs, and writes their parts to disk.
func (w *workshop) write(priority buffer.Priority) error {
	if len(w.jobs) == 0 {
		return nil
	}
	e := w.engine
	if err := w.plan(w.buildWritten); err != nil {
		return err
	}
	if err := e.leaves.WriteAll(&w.writes); err != nil {
		return e.Fail(err)
	}
	for i := range w.jobs {
		j := &w.jobs[i]
		for p := range j.parts {
			if part := &j.parts[p]; part.disk.Records > 0 {
				part.disk.Location = w.writes.Locations[part.write]
			}
		}
		if _, err := w.install(j, priority, false); err != nil {
			return e.Fail(err)
		}
		e.Counters.Merges.Add(1)
	}
	return nil
}

// rearrange carries out the one job in memory, so that its parts get no slots.
// If the buffer has no room for all of them, it writes them after all, and what
// was cached of them may draw on the reserve.
func (w *workshop) rearrange() error {
	if err := w.plan(w.buildResident); err != nil {
		return err
	}
	if done, err := w.install(&w.jobs[0], buffer.Normal, true); done || err != nil {
		return err
	}
	return w.write(buffer.Reclaiming)
}

// plan reads what the jobs need, and has build make each of their parts.
func (w *workshop) plan(build func(*job, *part, []record)) error {
	if err := w.engine.Err(); err != nil {
		return err
	}
	w.reads.Reset()
	w.writes.Reset()
	for i := range w.jobs {
		for _, l := range w.jobs[i].run {
			if !l.whole() {
				w.reads.Add(l.disk.Location)
			}
		}
	}
	w.engine.leaves.ReadAll(&w.reads)

	defer func() { clear(w.records[:cap(w.records)]) }()
	for i := range w.jobs {
		j := &w.jobs[i]
		if err := w.gather(j); err != nil {
			return err
		}
		j.parts = j.parts[:0]
		records, low := w.records, j.span().Low
		for _, d := range w.divider.divide(records, j.span(), j.pack || j.ascending) {
			j.parts = append(j.parts, part{span: index.Span{Low: low, High: w.kept.clone(d.high)}})
			p := &j.parts[len(j.parts)-1]
			p.disk.HasLarge = slices.ContainsFunc(records[:d.count], func(r record) bool { return r.Large })
			if d.count > 0 {
				build(j, p, records[:d.count])
			}
			records, low = records[d.count:], p.span.High
		}
	}
	return nil
}
