package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bftree"
)

// flashKind is one of the LS-LRU paper's four operations.
type flashKind int

const (
	flashSelect flashKind = iota
	flashInsert
	flashDelete
	flashModify
	flashKinds
)

// A flashMix gives the weight of each kind of operation.
type flashMix struct {
	name      string
	weights   [flashKinds]int
	pointOnly bool // no range operations
	readFirst bool // every write follows a Get of its first key
	skewed    bool // Zipf draws instead of even ones; for mixes that keep the set of keys
}

func (m flashMix) draw(random *rand.Rand) flashKind {
	total := 0
	for _, weight := range m.weights {
		total += weight
	}
	kind := flashSelect
	for draw := random.IntN(total); draw >= m.weights[kind]; kind++ {
		draw -= m.weights[kind]
	}
	return kind
}

// A flashRecord is the paper's index entry: a 4-byte key and a 4-byte pointer.
type flashRecord struct{ key, pointer uint32 }

func flashBytes(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }

func (r flashRecord) is(key, value []byte) bool {
	return len(key) == 4 && len(value) == 4 && r == flashRecord{binary.BigEndian.Uint32(key), binary.BigEndian.Uint32(value)}
}

// A flashOp works on one record, or on a run of neighbours. A select holds the
// records that it must find.
type flashOp struct {
	kind    flashKind
	records []flashRecord
}

// A flashTrace is the same work for every buffer.
type flashTrace struct {
	mix   flashMix
	ops   []flashOp
	after []flashRecord // what the store holds in the end, sorted
}

// flashSetup holds the flags, and the store that every run starts from.
type flashSetup struct {
	dir         string
	keys, ops   int
	rangeShare  float64
	rangeLength int
	seed        uint64

	records    []flashRecord // sorted
	bufferSize int64
}

// drawRecords returns records with distinct keys, in random order.
func (s flashSetup) drawRecords() (records []flashRecord) {
	random := rand.New(rand.NewPCG(s.seed, 0))
	for seen := map[uint32]bool{}; len(records) < s.keys; {
		if key := random.Uint32(); !seen[key] {
			seen[key] = true
			records = append(records, flashRecord{key, random.Uint32()})
		}
	}
	return records
}

func (s flashSetup) trace(mix flashMix) *flashTrace {
	random := rand.New(rand.NewPCG(s.seed, 1))
	t := &flashTrace{mix: mix, after: slices.Clone(s.records)}
	zipf, zipfRandom := gen.NewChooser(gen.Zipf, uint64(s.keys)), gen.NewRand(s.seed)
	for range s.ops {
		kind, length := mix.draw(random), 1
		if random.Float64() < s.rangeShare && !mix.pointOnly {
			length = s.rangeLength
		}
		if kind == flashInsert || len(t.after) < length {
			t.addInsert(random, length)
			continue
		}
		place := random.Uint64()
		if mix.skewed {
			place = gen.Mix(zipf.Rank(&zipfRandom))
		}
		from := int(place % uint64(len(t.after)-length+1))
		t.addOnExisting(random, kind, from, length)
	}
	return t
}

func byFlashKey(a, b flashRecord) int { return cmp.Compare(a.key, b.key) }

// addInsert adds consecutive keys from a random one on.
func (t *flashTrace) addInsert(random *rand.Rand, length int) {
	records := make([]flashRecord, length)
	first := random.Uint32N(math.MaxUint32 - uint32(length))
	for i := range records {
		records[i] = flashRecord{first + uint32(i), random.Uint32()}
	}
	from, _ := slices.BinarySearchFunc(t.after, records[0], byFlashKey)
	to, _ := slices.BinarySearchFunc(t.after, flashRecord{key: first + uint32(length)}, byFlashKey)
	t.after = slices.Replace(t.after, from, to, records...)
	t.ops = append(t.ops, flashOp{flashInsert, records})
}

func (t *flashTrace) addOnExisting(random *rand.Rand, kind flashKind, from, length int) {
	records := t.after[from : from+length]
	if kind == flashModify {
		for i := range records {
			records[i].pointer = random.Uint32()
		}
	}
	t.ops = append(t.ops, flashOp{kind, slices.Clone(records)})
	if kind == flashDelete {
		t.after = slices.Delete(t.after, from, from+length)
	}
}

func (t *flashTrace) replay(tree *bftree.Tree) error {
	for i, op := range t.ops {
		if t.mix.readFirst && op.kind != flashSelect {
			if _, err := tree.GetMany([][]byte{flashBytes(op.records[0].key)}); err != nil {
				return err
			}
		}
		if err := op.apply(tree); err != nil {
			return fmt.Errorf("operation %d: %w", i, err)
		}
	}
	return nil
}

func (op flashOp) apply(tree *bftree.Tree) error {
	first, last := flashBytes(op.records[0].key), flashBytes(op.records[len(op.records)-1].key)
	span, point := bftree.Range{Start: first, End: append(last, 0)}, len(op.records) == 1
	switch {
	case op.kind == flashSelect && point:
		value, err := tree.Get(first)
		if err == nil && !op.records[0].is(first, value) {
			err = fmt.Errorf("key %x has the wrong value %x", first, value)
		}
		return err
	case op.kind == flashSelect:
		return expectFlashRecords(tree, span, op.records)
	case op.kind == flashDelete && point:
		return tree.Delete(first)
	case op.kind == flashDelete:
		return tree.DeleteRange(span)
	}
	return putFlashRecords(tree, op.records)
}

func putFlashRecords(tree *bftree.Tree, records []flashRecord) error {
	for _, r := range records {
		if err := tree.Put(flashBytes(r.key), flashBytes(r.pointer)); err != nil {
			return err
		}
	}
	return nil
}

func expectFlashRecords(tree *bftree.Tree, span bftree.Range, want []flashRecord) error {
	iter := tree.NewIter(span)
	for key, value := range iter.All() {
		if len(want) == 0 || !want[0].is(key, value) {
			return errors.Join(fmt.Errorf("a scan found %x = %x, which should not be next", key, value), iter.Close())
		}
		want = want[1:]
	}
	if err := errors.Join(iter.Err(), iter.Close()); err != nil || len(want) == 0 {
		return err
	}
	return fmt.Errorf("a scan missed key %08x", want[0].key)
}
