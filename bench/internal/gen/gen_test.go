package gen

import (
	"bytes"
	"math"
	"testing"
)

func TestKeysAscendAndValuesIdentifyThem(t *testing.T) {
	for kind, size := range map[KeyKind]int{Binary: 16, Text: 48} {
		data := NewData(50_000, kind, 21)
		var previous []byte
		var id ID
		for key, value := range data.Ascending() {
			if len(key) != size || bytes.Compare(previous, key) >= 0 {
				t.Fatalf("%s key %d is %q, after %q", kind, id, key, previous)
			}
			if data.Identify(key, value) != id || id > 0 && data.Identify(previous, value) == id {
				t.Fatalf("%s value %d does not belong to its key alone", kind, id)
			}
			for _, other := range []ID{Inserted(id, 7), Absent(id, 7)} {
				if near := data.AppendKey(nil, other); bytes.Equal(near, key) || bytes.Compare(near, previous) <= 0 {
					t.Fatalf("%s key %q is not next to %q", kind, near, key)
				}
			}
			previous = append(previous[:0], key...)
			id++
		}
	}
}

func TestShuffledYieldsEachRecordOnceInNoOrder(t *testing.T) {
	data := NewData(10_000, Binary, MinValueSize)
	seen := map[ID]bool{}
	var previous ID
	rises := 0
	for key, value := range data.Shuffled(3) {
		id := data.Identify(key, value)
		if seen[id] || uint64(id) >= data.Records {
			t.Fatalf("record %d is repeated or out of range", id)
		}
		if seen[id] = true; id > previous {
			rises++
		}
		previous = id
	}
	if len(seen) != 10_000 || rises < 4800 || rises > 5200 {
		t.Fatalf("%d records, of which %d follow a smaller one", len(seen), rises)
	}
}

func TestZipfMatchesTheExactLaw(t *testing.T) {
	const records, draws, seed = 1_000_000, 2_000_000, 1
	chooser, random := NewChooser(Zipf, records), NewRand(seed)
	counts := make([]int, records)
	for range draws {
		counts[chooser.Rank(&random)]++
	}
	var total, weight, drawn float64
	for rank := range records {
		total += math.Pow(float64(rank+1), -zipfExponent)
	}
	for rank, count := range counts {
		weight += math.Pow(float64(rank+1), -zipfExponent)
		drawn += float64(count)
		if got, want := drawn/draws, weight/total; math.Abs(got-want) > 0.002 {
			t.Fatalf("seed %d: ranks to %d got %.4f of the draws, want %.4f", seed, rank, got, want)
		}
	}
}

func TestRangeHotShare(t *testing.T) {
	const records, draws, seed = 1000, 100_000, 1
	chooser, random := NewChooser(RangeHot, records), NewRand(seed)
	hot := 0
	for range draws {
		if id := chooser.Next(&random); id >= 425 && id < 575 {
			hot++
		}
	}
	if share := float64(hot) / draws; math.Abs(share-0.98) > 0.003 {
		t.Fatalf("seed %d: the hot range got %.4f of the draws", seed, share)
	}
}
