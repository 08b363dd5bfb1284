package keyset

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/record"
)

// The models are arrays over a universe of keys. Each is followed by a key that no
// single operation names, so that neighbouring keys make separate spans.
const universe = 8 * maxBlock

// keyAt returns the key of a number. At the two ends it returns an open fence.
func keyAt(i int) []byte {
	if i == 0 || i == universe {
		return nil
	}
	return binary.BigEndian.AppendUint16(nil, uint16(i))
}

func spanOf(from, to int) record.Span { return record.Span{Low: keyAt(from), High: keyAt(to)} }

func drawKey(random *rand.Rand) int { return 1 + random.IntN(universe-1) }

// drawSpan returns a span that is not empty, of up to width keys, and perhaps open.
func drawSpan(random *rand.Rand, width int) (from, to int) {
	from = random.IntN(universe+width) - width
	return max(from, 0), max(min(from+1+random.IntN(width), universe), 1)
}

// widthAt lets a set first grow to several blocks, and then lose whole blocks.
func widthAt(step int) int {
	if step > universe && step%200 == 0 {
		return universe / 2
	}
	return 3
}

func forSeeds(t *testing.T, test func(*testing.T, *rand.Rand)) {
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func checkMembers(t *testing.T, random *rand.Rand, set Set, has []bool) {
	t.Helper()
	for i := 1; i < universe; i++ {
		if set.Contains(keyAt(i)) != has[i] {
			t.Fatalf("Contains(%d) = %v", i, !has[i])
		}
	}
	for range 100 {
		from, to := drawSpan(random, 6)
		var spans Spans
		var writes Writes
		spans.Add(spanOf(from, to))
		writes.Add(record.Op{Kind: record.DeleteRange, Key: keyAt(from), Value: keyAt(to)})
		want := slices.Contains(has[from:to], true)
		if set.Overlaps(spanOf(from, to)) != want || Intersect(set, &spans) != want || Intersect(&writes, set) != want || set.meets(&spans) != want {
			t.Fatalf("Overlaps or Intersect of [%d, %d) is not %v", from, to, want)
		}
	}
}

func TestSpansFollowTheirModel(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		var spans Spans
		has, blocks := make([]bool, universe), 0
		for step := range universe * 5 / 4 {
			if width := widthAt(step); width > 3 || random.IntN(8) == 0 {
				from, to := drawSpan(random, width)
				span := spanOf(from, to)
				spans.Add(span)
				clear(span.Low) // The set has a copy.
				copy(has[from:to], slices.Repeat([]bool{true}, to-from))
			} else {
				i := drawKey(random)
				spans.AddKey(keyAt(i))
				spans.Add(record.Span{Low: keyAt(drawKey(random)), High: keyAt(1)}) // empty
				has[i] = true
			}
			if blocks = max(blocks, len(spans.list.blocks)); step%1000 != 0 {
				continue
			}
			var copied Spans
			copied.AddAll(&spans)
			checkMembers(t, random, &spans, has)
			checkMembers(t, random, &copied, has)
			all := slices.Collect(spans.All)
			for i := 1; i < len(all); i++ {
				if record.Below(all[i].Low, all[i-1].High) || bytes.Equal(all[i].Low, all[i-1].High) {
					t.Fatalf("no gap between %x and %x", all[i-1], all[i])
				}
			}
			if len(all) != spans.Len() {
				t.Fatalf("Len = %d, with %d spans", spans.Len(), len(all))
			}
		}
		if blocks < 3 {
			t.Errorf("the set grew to only %d blocks", blocks)
		}
	})
}

// writesModel is the net effect of some operations.
type writesModel struct {
	single  [universe]*record.Op
	deleted [universe]bool
}

func (m *writesModel) apply(op record.Op) {
	if op.Kind != record.DeleteRange {
		m.single[binary.BigEndian.Uint16(op.Key)] = &op
		return
	}
	from, to := 0, universe
	if op.Key != nil {
		from = int(binary.BigEndian.Uint16(op.Key))
	}
	if op.Value != nil {
		to = int(binary.BigEndian.Uint16(op.Value))
	}
	for i := from; i < to; i++ {
		m.single[i], m.deleted[i] = nil, true
	}
}

func sameOp(got record.Op, found bool, want *record.Op) bool {
	if want == nil {
		return !found
	}
	return found && got.Kind == want.Kind && bytes.Equal(got.Key, want.Key) && bytes.Equal(got.Value, want.Value)
}

func (m *writesModel) check(t *testing.T, random *rand.Rand, w *Writes) {
	t.Helper()
	has := make([]bool, universe)
	var below, above *record.Op
	for i := range universe {
		want := m.single[i]
		if want == nil && m.deleted[i] {
			want = &record.Op{Kind: record.Delete}
		}
		has[i] = want != nil
		if got, found := w.Get(keyAt(i)); !sameOp(got, found, want) {
			t.Fatalf("Get(%d) = %v, %v; want %v", i, got, found, want)
		}
		if m.single[i] != nil {
			below = m.single[i]
		}
		if got, found := w.Seek(keyAt(i+1), record.Backward); !sameOp(got, found, below) {
			t.Fatalf("below %d is %v, want %v", i+1, got, below)
		}
	}
	for i := universe - 1; i >= 0; i-- {
		if m.single[i] != nil {
			above = m.single[i]
		}
		if got, found := w.Seek(keyAt(i), record.Forward); !sameOp(got, found, above) {
			t.Fatalf("from %d is %v, want %v", i, got, above)
		}
	}
	checkMembers(t, random, w, has)

	from, to := drawSpan(random, universe)
	within := slices.DeleteFunc(slices.Clone(m.single[from:to]), func(op *record.Op) bool { return op == nil })
	if !slices.EqualFunc(slices.Collect(w.Within(spanOf(from, to))), within, func(got record.Op, want *record.Op) bool { return sameOp(got, true, want) }) {
		t.Fatalf("Within [%d, %d) differs", from, to)
	}
}

func TestWritesFollowTheirModel(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		var writes Writes
		model, blocks := new(writesModel), 0
		for step := range universe * 5 / 4 {
			op := record.Op{Kind: record.Put, Key: keyAt(drawKey(random)), Value: fmt.Append(nil, step)}
			if width := widthAt(step); width > 3 || random.IntN(40) == 0 {
				from, to := drawSpan(random, width)
				op = record.Op{Kind: record.DeleteRange, Key: keyAt(from), Value: keyAt(to)}
			} else if random.IntN(4) == 0 {
				op.Kind, op.Value = record.Delete, nil
			}
			writes.Add(op)
			model.apply(op)
			if blocks = max(blocks, len(writes.keys.blocks)); step%2500 != 0 {
				continue
			}
			var adopted, net Writes
			adopted.Adopt(writes.Ops())
			for span := range writes.Deleted().All {
				net.Add(record.Op{Kind: record.DeleteRange, Key: span.Low, Value: span.High})
			}
			for op := range writes.Within(record.Span{}) {
				net.Add(op)
			}
			for _, w := range []*Writes{&writes, &adopted, &net} {
				model.check(t, random, w)
			}
			if count := len(slices.Collect(net.Ops().All)); count != writes.Len() {
				t.Fatalf("Len = %d, with %d operations", writes.Len(), count)
			}
		}
		if blocks < 3 {
			t.Errorf("the set grew to only %d blocks", blocks)
		}
	})
}
