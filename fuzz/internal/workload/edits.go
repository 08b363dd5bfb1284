package workload

import "github.com/gobftree/go-bftree/internal/testkit/model"

// Edit draws a put, a delete or the delete of a range, near the records of m. The edit is to
// the tree's own keys. Write.In moves it to a bucket.
func (g *Generator) Edit(m model.Records) model.Edit {
	key := g.Key(m)
	switch draw := g.IntN(60); {
	case draw == 0:
		return model.Edit{Span: new(g.Span(m, 20))}
	case draw < 14:
		return model.Edit{Key: key}
	}
	return model.Edit{Key: key, Value: g.Value(key), Expires: g.deadline()}
}

// Write draws a small write: a single edit, a batch, or a CompareAndSwap. A CompareAndSwap
// expects the key space to hold m when it runs.
func (g *Generator) Write(m model.Records) Write {
	switch g.IntN(8) {
	case 0:
		return g.Batch(m, g.IntN(12))
	case 1:
		key := g.Key(m)
		current := m.Get(key)
		old := Pick(g, current, current, current, nil, []byte{}, g.Value(key))
		edits := []model.Edit{{Key: key, Value: Pick(g, g.Value(key), g.Value(key), nil)}}
		return Write{Method: ByCompareAndSwap, Edits: edits, Old: old, Swaps: model.SameValue(old, current)}
	}
	return Single(g.Edit(m))
}

// Batch draws count edits. Some of them hit a key that the batch has already touched.
func (g *Generator) Batch(m model.Records, count int) Write {
	w := Write{Method: ByApply}
	for i := range count {
		e := g.Edit(m)
		if i > 0 && e.Span == nil && g.OneIn(8) {
			if earlier := Pick(g, w.Edits...); earlier.Span == nil {
				e.Key = earlier.Key
			}
		}
		w.Edits = append(w.Edits, e)
	}
	return w
}

// Transaction draws at least count edits, in any of the key spaces. A few drop a whole bucket.
func (g *Generator) Transaction(c model.Contents, count int) Write {
	w := Write{Method: Pick(g, ByUpdate, ByCommit)}
	for len(w.Edits) < count {
		bucket := Pick(g, g.Spaces...)
		part := g.Batch(c[bucket], 1+g.IntN(count))
		if bucket != model.Own && g.OneIn(20) {
			part.Edits[0] = model.Edit{Span: &model.Range{}}
		}
		w.Edits = append(w.Edits, part.In(bucket).Edits...)
	}
	return w
}

// Fill draws a batch of puts that hold about size bytes, in at most limit records.
func (g *Generator) Fill(size, limit int) Write {
	w := Write{Method: ByApply}
	for size > 0 && len(w.Edits) < limit {
		key := g.NewKey()
		value := g.Value(key)
		if share := size / (limit - len(w.Edits)); len(key)+len(value) < share/2 {
			value = g.Bytes(min(share, largeRecord/2))
		}
		w.Edits = append(w.Edits, model.Edit{Key: key, Value: value})
		size -= len(key) + len(value)
	}
	return w
}

// Documents draws a batch with enough text to train a dictionary. The batch also has values of
// 2 to 60 KiB that do not compress, most of which leave much of their last slot empty.
func (g *Generator) Documents() Write {
	w := Write{Method: ByApply}
	add := func(value []byte) {
		w.Edits = append(w.Edits, model.Edit{Key: Numbered([]byte("document"), len(w.Edits)), Value: value})
	}
	for range 70 {
		add(g.text(2<<10 + g.IntN(2<<10)))
	}
	for range 12 {
		add(g.Bytes(Pick(g, 2<<10, 4<<10) + g.IntN(400)))
	}
	add(g.Bytes(2<<10 + g.IntN(58<<10)))
	return w
}
