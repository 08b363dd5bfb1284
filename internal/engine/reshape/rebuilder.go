package reshape

import (
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/minipage"
)

// A rebuilder carries out jobs, whose reads and writes it batches.
type rebuilder struct {
	*Reshaper
	jobs      []job
	failed    int      // the job whose leaf could not be read
	underfull [][]byte // a key of each merged leaf that should be rebalanced

	reads  leaf.ReadAhead
	writes disk.WriteBatch
	memory pack.Arena // for the jobs' fences and mini-pages

	// These last for one job.
	records []pack.Record
	keys    pack.Arena
	divider pack.Divider
	filter  leaf.FilterBuilder

	located record.Span
	key     [2]minipage.StoredKeyBuffer
}

// A job turns adjacent leaves, latched exclusively, into output leaves.
type job struct {
	run   []leaf.Leaf
	spans []record.Span // of the leaves that run started with
	keep  cache.Retention
	pack  bool // fill each output to the brim, instead of all evenly

	hadTombstones bool
	streak        minipage.Streak // of the one leaf of the run
	outputs       []tree.Contents
}

func (j *job) span() record.Span {
	return record.Span{Low: j.spans[0].Low, High: j.spans[len(j.spans)-1].High}
}

var rebuilders = sync.Pool{New: func() any { return new(rebuilder) }}

func (r *Reshaper) newRebuilder() *rebuilder {
	b := rebuilders.Get().(*rebuilder)
	b.Reshaper = r
	return b
}

// release lets b be reused. The latches of its jobs stay with the caller.
func (b *rebuilder) release() {
	b.forgetJobs()
	b.Reshaper, b.underfull = nil, nil
	rebuilders.Put(b)
}

// finish is release for a caller that is done with all latches.
func (b *rebuilder) finish() {
	b.unlatchAll()
	b.release()
}

func (b *rebuilder) unlatchAll() {
	for i := range b.jobs {
		leaf.UnlatchAll(b.jobs[i].run)
	}
	b.forgetJobs()
}

func (b *rebuilder) forgetJobs() {
	// Pointers into a buffer must not outlive its mapping.
	for i := range b.jobs {
		clear(b.jobs[i].run[:cap(b.jobs[i].run)])
		clear(b.jobs[i].outputs)
	}
	b.jobs, b.memory = b.jobs[:0], b.memory[:0]
}

// newJob starts a job with the latched leaf for key.
func (b *rebuilder) newJob(l *leaf.Leaf, key []byte) *job {
	b.tree.Locate(key, &b.located)
	b.jobs = slices.Grow(b.jobs, 1)[:len(b.jobs)+1]
	j := &b.jobs[len(b.jobs)-1]
	*j = job{run: append(j.run[:0], *l), spans: j.spans[:0], outputs: j.outputs[:0]}
	j.spans = append(j.spans, record.Span{Low: b.memory.Clone(b.located.Low), High: b.memory.Clone(b.located.High)})
	return j
}

// extend adds the leaves to the right of a job's run for as long as accept agrees. A
// latched leaf keeps its right neighbour, so the wait for that cannot be part of a cycle.
func (b *rebuilder) extend(j *job, accept func(*leaf.Leaf, record.Span) bool) error {
	for high := j.span().High; len(high) > 0 && len(j.run) < MaxRun; high = j.span().High {
		j.run = append(j.run, leaf.Leaf{})
		l := &j.run[len(j.run)-1]
		if err := b.tree.Latch(l, high, leaf.Exclusive); err != nil {
			j.run = j.run[:len(j.run)-1]
			return err
		}
		b.tree.Locate(high, &b.located)
		if !accept(l, b.located) {
			l.Unlatch()
			j.run = j.run[:len(j.run)-1]
			break
		}
		j.spans = append(j.spans, record.Span{Low: high, High: b.memory.Clone(b.located.High)})
	}
	return nil
}

// write carries out all jobs, and writes their outputs to disk.
func (b *rebuilder) write(priority buffer.Priority) error {
	if len(b.jobs) == 0 {
		return nil
	}
	if err := b.plan(b.buildWritten); err != nil {
		return err
	}
	return b.writePlanned(priority)
}

// writePlanned is the rest of write, after plan.
func (b *rebuilder) writePlanned(priority buffer.Priority) error {
	if err := b.file.WriteAll(&b.writes); err != nil {
		return b.guard.Fail(err)
	}
	written := 0
	for i := range b.jobs {
		j := &b.jobs[i]
		for k := range j.outputs {
			if out := &j.outputs[k]; out.Disk.Records > 0 {
				out.Disk.Location, out.Written = b.writes.Locations[written], b.writes.Page(written)
				written++
			}
		}
		if err := b.addLeaves(j); err != nil {
			return b.guard.Fail(err) // Slots have been written that nothing will free.
		}
		for k := range j.outputs {
			b.allocBlock(j, k, 0, priority) // A written leaf can do without a mini-page.
		}
		b.install(j)
		b.counters.Merges.Add(1)
	}
	return nil
}

// rebuildInMemory carries out the one job so that its outputs get no slots. If the buffer has no room
// for all outputs, they are written after all. The mini-pages that keep their cached records may then
// draw on the buffer's reserve.
func (b *rebuilder) rebuildInMemory() error {
	j := &b.jobs[0]
	if err := b.plan(b.buildResident); err != nil {
		return err
	}
	if err := b.addLeaves(j); err != nil {
		return err
	}
	if b.allocResident(j) {
		b.install(j)
		return nil
	}
	b.freeLeaves(j, len(j.spans))
	return b.write(buffer.Reclaiming)
}

// plan reads what the jobs need, divides their records, and has build make each output.
func (b *rebuilder) plan(build func(*job, *tree.Contents, []pack.Record)) error {
	if err := b.guard.Err(); err != nil {
		return err
	}
	b.reads.Reset()
	b.writes.Reset(b.file)
	for i := range b.jobs {
		for k := range b.jobs[i].run {
			if l := &b.jobs[i].run[k]; !l.Whole() {
				b.reads.Plan(l)
			}
		}
	}
	b.leaves.Fetch(&b.reads)

	defer func() { clear(b.records[:cap(b.records)]) }()
	for i := range b.jobs {
		j := &b.jobs[i]
		if err := b.gather(j); err != nil {
			b.failed = i
			return err
		}
		j.outputs = j.outputs[:0]
		records, low := b.records, j.span().Low
		for _, d := range b.divider.Divide(records, j.span(), b.file.ContentSize(), j.pack || j.streak.Ascending()) {
			j.outputs = append(j.outputs, tree.Contents{Span: record.Span{Low: low, High: b.memory.Clone(d.High)}})
			out := &j.outputs[len(j.outputs)-1]
			if d.Count > 0 {
				build(j, out, records[:d.Count])
			}
			records, low = records[d.Count:], out.Span.High
		}
	}
	return nil
}

// addLeaves lengthens a job's run with new leaves, until each output has one.
func (b *rebuilder) addLeaves(j *job) error {
	for len(j.run) < len(j.outputs) {
		var l leaf.Leaf
		if err := b.leaves.New(&l); err != nil {
			b.freeLeaves(j, len(j.spans))
			return err
		}
		j.run = append(j.run, l)
	}
	return nil
}

// freeLeaves shortens a job's run to its first n leaves. The index has none of the rest.
func (b *rebuilder) freeLeaves(j *job, n int) {
	for i := n; i < len(j.run); i++ {
		j.run[i].Free()
	}
	j.run = j.run[:n]
}

// allocBlock gets a block for output i of a job, and reports whether the output has
// all the memory that it needs.
func (b *rebuilder) allocBlock(j *job, i, headroom int, priority buffer.Priority) bool {
	out := &j.outputs[i]
	if out.Mini != nil {
		out.Block, _ = b.cache.Alloc(&j.run[i], len(out.Mini), headroom, priority)
	}
	return out.Mini == nil || out.Block.Addr != 0
}

// allocResident gets blocks for all outputs of a job, or for none.
func (b *rebuilder) allocResident(j *job) bool {
	for i := range j.outputs {
		headroom := 0
		// Of leaves that were filled in key order, only the last is likely to take more.
		if !j.streak.Ascending() || i == len(j.outputs)-1 {
			headroom = b.cache.Headroom(len(j.outputs[i].Mini))
		}
		if b.allocBlock(j, i, headroom, buffer.Normal) {
			continue
		}
		for _, out := range j.outputs[:i] {
			if out.Block.Addr != 0 {
				b.cache.Free(out.Block)
			}
		}
		return false
	}
	return true
}

// install puts a job's outputs in the place of its leaves. Only the first output stays latched, and
// j.run then holds just that leaf.
func (b *rebuilder) install(j *job) {
	b.tree.Replace(j.run, j.spans, j.outputs)
	before, after := len(j.spans), len(j.outputs)
	if last := j.run[after-1].Mini; after > before && last != nil {
		last.SetStreak(j.streak) // A few large records fill a leaf before they make a streak.
	}
	if after > before {
		b.counters.Splits.Add(uint64(after - before))
	} else if after < before {
		b.counters.Joins.Add(uint64(before - after))
	}
	b.freeLeaves(j, after)
	leaf.UnlatchAll(j.run[1:])
	j.run = j.run[:1]
}
