package pack

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/minipage"
)

// drawRecords returns sorted records. With long keys, some fill a leaf by themselves.
func drawRecords(random *rand.Rand, longKeys bool) []Record {
	records := make([]Record, 2+random.IntN(60))
	for i := range records {
		key, size := []byte{byte(random.IntN(4)), byte(random.IntN(256))}, random.IntN(400)
		if longKeys {
			key = append(bytes.Repeat(key[:1], minipage.MaxStoredKeySize-1-random.IntN(2)), key[1])
			size = random.IntN(2) * (minipage.MaxInline - len(key))
		}
		records[i].Key, records[i].Value = key, make([]byte, size)
	}
	slices.SortFunc(records, func(a, b Record) int { return bytes.Compare(a.Key, b.Key) })
	return slices.CompactFunc(records, func(a, b Record) bool { return bytes.Equal(a.Key, b.Key) })
}

// verifyDivisions checks that the divisions cover span, and that each holds its records.
// It returns the size of each leaf.
func verifyDivisions(t *testing.T, name string, divisions []Division, records []Record, span record.Span) (sizes []int) {
	t.Helper()
	low := span.Low
	for i, d := range divisions {
		leaf := record.Span{Low: low, High: d.High}
		size := LeafSize(records[:d.Count], leaf, math.MaxInt)
		outside := slices.ContainsFunc(records[:d.Count], func(r Record) bool { return !leaf.Contains(r.Key) })
		if size > minipage.LeafSize || outside || !record.Below(low, d.High) {
			t.Fatalf("%s: leaf %d has %d bytes, or the wrong fences", name, i, size)
		}
		records, low, sizes = records[d.Count:], d.High, append(sizes, size)
	}
	if len(records) > 0 || !bytes.Equal(low, span.High) {
		t.Fatalf("%s: %d records are left over, or the last fence is wrong", name, len(records))
	}
	return sizes
}

func TestDivisionsCoverTheSpanAndFitTheirLeaves(t *testing.T) {
	var d Divider
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 0))
		records, span := drawRecords(random, seed%2 == 0), record.Span{}
		if last := len(records) - 1; last > 0 && seed%3 > 0 {
			records, span = records[:last], record.Span{Low: records[0].Key, High: records[last].Key}
		}
		for _, pack := range []bool{false, true} {
			verifyDivisions(t, fmt.Sprint("seed ", seed), d.Divide(records, span, minipage.LeafSize, pack), records, span)
		}
	}
}

func TestARecordTooLargeForItsFencesIsIsolated(t *testing.T) {
	long := func(b byte) []byte { return bytes.Repeat([]byte{b}, minipage.MaxStoredKeySize) }
	records := []Record{{Record: minipage.Record{Key: long('m'), Value: make([]byte, minipage.MaxInline-minipage.MaxStoredKeySize)}}}
	for low, want := range map[byte]int{'a': 3, 'm': 2} {
		span := record.Span{Low: long(low), High: long('z')}
		if sizes := verifyDivisions(t, string(low), new(Divider).Divide(records, span, minipage.LeafSize, true), records, span); len(sizes) != want {
			t.Errorf("from %c: the leaves have %v bytes, want %d leaves", low, sizes, want)
		}
	}
}

func TestLeavesAreEvenUnlessPacked(t *testing.T) {
	const valueSize = 100
	records := make([]Record, 80)
	for i := range records {
		records[i].Key, records[i].Value = []byte{byte(i)}, make([]byte, valueSize)
	}
	even := verifyDivisions(t, "even", new(Divider).Divide(records, record.Span{}, minipage.LeafSize, false), records, record.Span{})
	packed := verifyDivisions(t, "packed", new(Divider).Divide(records, record.Span{}, minipage.LeafSize, true), records, record.Span{})
	if len(even) != len(packed) || slices.Max(even)-slices.Min(even) > 3*valueSize || packed[0] < minipage.LeafSize-2*valueSize {
		t.Fatalf("even leaves have %v bytes, and packed ones %v", even, packed)
	}
}
