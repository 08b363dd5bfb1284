package fasttier_test

import (
	"encoding/binary"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
)

// access is a write of a version of a record, or with none, a read.
type access struct {
	record  int
	version uint64
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byRecord := map[int][]porcupine.Operation{}
		for _, op := range history {
			record := op.Input.(access).record
			byRecord[record] = append(byRecord[record], op)
		}
		return slices.Collect(maps.Values(byRecord))
	},
	Init: func() any { return uint64(0) },
	Step: func(state, input, output any) (bool, any) {
		if written := input.(access).version; written != 0 {
			return true, written
		}
		return output == state, state
	},
}

// TestPromotionNeverHidesAWrite races promotions and the log cleaner against
// writes, whose merges leave the tier as the only cache that knows the record.
func TestPromotionNeverHidesAWrite(t *testing.T) {
	const clients, steps = 8, 6000
	for name, flash := range map[string]*flashbuf.Config{"mini-pages": nil, "flash": {}} {
		t.Run(name, func(t *testing.T) {
			r := newFixture(t, func(o *bftree.Options) { o.Flash = flash })
			var clock atomic.Int64
			var team sync.WaitGroup
			histories, errs := make([][]porcupine.Operation, clients), make([]error, clients)
			for c := range clients {
				team.Go(func() {
					random := rand.New(rand.NewPCG(seed, uint64(c)))
					for step := 0; step < steps && errs[c] == nil; step++ {
						var op porcupine.Operation
						op, errs[c] = perform(r.tree, random, &clock)
						histories[c] = append(histories[c], op)
					}
				})
			}
			team.Wait()
			r.must(errors.Join(errs...))
			if !porcupine.CheckOperations(registers, slices.Concat(histories...)) {
				t.Error("the history is not linearizable")
			}
			if s := r.tree.Stats(); s.FastHits < steps || s.Merges < steps/10 {
				t.Errorf("too few tier hits or merges for a race: %+v", s)
			}
		})
	}
}

// perform writes, gets or scans to one hot record, scattered or in a range.
func perform(tree *bftree.Tree, random *rand.Rand, clock *atomic.Int64) (op porcupine.Operation, err error) {
	in, inRange := access{record: random.IntN(hotCount)}, random.IntN(4) == 0
	if inRange {
		in.record /= 2
	} else {
		in.record = hot(0, in.record)
	}
	var value []byte
	op.Call = clock.Add(1)
	switch {
	case random.IntN(5) == 0:
		in.version = uint64(op.Call)
		err = tree.Put(keyOf(in.record), valueOf(in.record, in.version))
	case inRange:
		it := tree.NewIter(bftree.Range{Start: keyOf(in.record)})
		it.First()
		value, err = slices.Clone(it.Value()), it.Close()
	default:
		value, err = tree.Get(keyOf(in.record))
	}
	op.Input, op.Return = in, clock.Add(1)
	if len(value) == valueSize {
		version := binary.BigEndian.Uint64(value)
		op.Output, err = version, mismatch(in.record, value, version)
	}
	return op, err
}
