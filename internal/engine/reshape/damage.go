package reshape

import (
	"bytes"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/minipage"
)

// parkFailed takes the job whose leaf is damaged out of a round of merges. Its dirty records leave
// the buffer all the same, and a checkpoint keeps them in the leaf's node.
func (b *rebuilder) parkFailed() {
	j, last := &b.jobs[b.failed], len(b.jobs)-1
	if j.run[0].Block() != 0 {
		j.run[0].Park(j.run[0].CopyChanges())
	}
	leaf.UnlatchAll(j.run)
	clear(j.run)
	clear(j.outputs)
	*j, b.jobs[last] = b.jobs[last], *j
	b.jobs = b.jobs[:last]
}

// ClearDamage makes the keys of doomed absent from the leaf for key, if the leaf's page is damaged.
// It takes over the leaf's exclusive latch, and releases it.
func (r *Reshaper) ClearDamage(l *leaf.Leaf, key []byte, doomed record.Span) error {
	b := r.newRebuilder()
	defer b.finish()
	j := b.newJob(l, key)
	cleared := doomed.Intersection(j.span())
	return b.giveUp(j, [][]byte{cleared.Low, cleared.High}, &cleared)
}

// splitDamaged halves a leaf whose mini-page is full, and whose page cannot be read.
func (b *rebuilder) splitDamaged(j *job) error {
	var fences [][]byte
	if mini := j.run[0].Mini; mini.Len() > 0 {
		copy(b.key[0][:], mini.Prefix())
		middle := bytes.Clone(mini.DecodeRecord(mini.Len()/2, &b.key[0]).Key)
		fences = append(fences, middle)
		if mini.Len() == 1 {
			fences = append(fences, append(slices.Clip(middle), 0))
		}
	}
	return b.giveUp(j, fences, nil)
}

// giveUp reads the page of a job's one leaf once more. If the page is damaged, giveUp divides the leaf
// at fences into lost leaves. If cleared is not nil, the leaf of that span becomes an ordinary one
// instead.
func (b *rebuilder) giveUp(j *job, fences [][]byte, cleared *record.Span) error {
	l, span, s := &j.run[0], j.span(), leaf.NewScratch()
	defer s.Release()
	if l.Whole() {
		return nil
	}
	_, err := l.Read(span, nil, s)
	if !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	if !l.Lost() {
		b.guard.Logger.Warn("a damaged leaf was given up", "error", err)
	}
	if l.Disk().HasLarge {
		b.file.Slots.Leaks.Add(1)
	}
	inside := slices.DeleteFunc(fences, func(f []byte) bool { return bytes.Equal(f, span.Low) || len(f) == 0 || !span.Contains(f) })
	j.outputs = j.outputs[:0]
	records := record.NewCursor(l.Mini, &b.key[0])
	for _, high := range append(inside, span.High) {
		part := record.Span{Low: span.Low, High: b.memory.Clone(high)}
		j.outputs = append(j.outputs, b.buildParked(part, &records, cleared == nil || !cleared.Covers(part)))
		span.Low = part.High
	}
	if err := b.addLeaves(j); err != nil {
		return err
	}
	b.install(j)
	return nil
}

// buildParked makes a leaf of the next records, as far as they are in span. What was only cached is
// now the only copy, and so dirty.
func (b *rebuilder) buildParked(span record.Span, from *record.Cursor, lost bool) tree.Contents {
	out := tree.Contents{Span: span, Parked: true}
	var records []pack.Record
	for ; from.Valid && span.Contains(from.Record.Key); from.Next() {
		if r := from.Record; lost || !r.Kind.Absent() {
			r.Key, r.Kind = bytes.Clone(r.Key), r.Kind|minipage.Insert
			records, out.Disk.HasLarge = append(records, pack.Record{Record: r}), out.Disk.HasLarge || tagged.HasExtent(&r)
		}
	}
	if len(records) > 0 {
		out.Mini = b.buildMini(span, records, nil)
	}
	if lost {
		out.Disk.Location = disk.Lost
	} else if out.Mini != nil {
		out.Mini.MarkWhole()
	}
	return out
}
