package reshape

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
)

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
