package index

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A model is the leaves of an index, in order.
type model []Child

func (m model) span(from, to int) record.Span {
	if to == len(m) {
		return record.Span{Low: m[from].Low}
	}
	return record.Span{Low: m[from].Low, High: m[to].Low}
}

func (m model) search(key []byte) (int, bool) {
	return slices.BinarySearchFunc(m, key, func(l Child, key []byte) int { return bytes.Compare(l.Low, key) })
}

// drawKey returns keys that tie in their heads, and now and then one of full length.
func drawKey(random *rand.Rand, prefix []byte) []byte {
	key := bytes.Clone(prefix)
	for range 1 + random.IntN(14) {
		key = append(key, "\x00\x00a\xff"[random.IntN(4)])
	}
	if random.IntN(20) == 0 {
		key = append(key, make([]byte, minipage.MaxStoredKeySize)...)
	}
	return key[:min(len(key), minipage.MaxStoredKeySize)]
}

// drawLeaves divides a span among up to count leaves.
func drawLeaves(random *rand.Rand, span record.Span, count int) model {
	lows := [][]byte{span.Low}
	for range count - 1 {
		if key := drawKey(random, span.Low[:random.IntN(len(span.Low)+1)]); span.Contains(key) {
			lows = append(lows, key)
		}
	}
	slices.SortFunc(lows, bytes.Compare)
	var m model
	for _, low := range slices.CompactFunc(lows, bytes.Equal) {
		m = append(m, Child{Low: low, Leaf: mapping.PageID(random.Uint32())})
	}
	return m
}

func (m model) build() *Node { return (&Editor{Fanout: disk.MaxFanout}).rootOf(m) }

// walk visits every leaf of an index that has no stubs.
func walk(root *Node, direction record.Direction, visit func(mapping.PageID, record.Span)) {
	for from := []byte(nil); ; {
		var span record.Span
		id, _ := root.Locate(from, direction, &span)
		visit(id, span)
		if from = span.Exit(direction); len(from) == 0 {
			return
		}
	}
}

func (m model) verify(t *testing.T, random *rand.Rand, root *Node) {
	t.Helper()
	for direction, order := range map[record.Direction]func(int) int{
		record.Forward:  func(i int) int { return i },
		record.Backward: func(i int) int { return len(m) - 1 - i },
	} {
		seen := 0
		walk(root, direction, func(id mapping.PageID, got record.Span) {
			i := order(seen)
			if want := m.span(i, i+1); id != m[i].Leaf || !got.Covers(want) || !want.Covers(got) {
				t.Fatalf("leaf %d is %d over %q, want %d over %q", i, id, got, m[i].Leaf, want)
			}
			seen++
		})
		if seen != len(m) {
			t.Fatalf("walked %d of %d leaves", seen, len(m))
		}
	}
	for range 200 {
		near := m[random.IntN(len(m))].Low
		key := drawKey(random, near[:random.IntN(len(near)+1)])
		i, found := m.search(key)
		if !found {
			i--
		}
		if got, stub := root.Find(key); stub != nil || got != m[i].Leaf {
			t.Fatalf("Find(%q) = %d, want %d", key, got, m[i].Leaf)
		}
	}
}

func TestEditsFollowTheModelAndLeaveOldRootsAlone(t *testing.T) {
	for seed, count := range []int{1, 70, 600, 12_000} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			first := drawLeaves(random, record.Span{}, count)
			firstRoot := first.build()
			m, root := slices.Clone(first), firstRoot
			editor := Editor{Fanout: disk.MaxFanout}
			for edit := range 300 {
				from := random.IntN(len(m))
				to := min(from+1+random.IntN([]int{1, 1, 4, 150}[random.IntN(4)]), len(m))
				leaves := drawLeaves(random, m.span(from, to), 1+random.IntN(200))
				root = editor.Replace(root, m.span(from, to), leaves)
				if m = slices.Replace(m, from, to, leaves...); edit%30 == 29 {
					m.verify(t, random, root)
				}
			}
			first.verify(t, random, firstRoot)
		})
	}
}

func TestHeightFollowsTheLeaves(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	m := drawLeaves(random, record.Span{}, 12_000)
	root := m.build()
	if root.Height() != 3 {
		t.Fatalf("%d leaves have a height of %d", len(m), root.Height())
	}
	editor := Editor{Fanout: disk.MaxFanout}
	for len(m) > disk.MaxFanout/4 {
		i := random.IntN(len(m) - 1)
		root = editor.Replace(root, m.span(i, i+2), m[i:i+1])
		m = slices.Delete(m, i+1, i+2)
	}
	if m.verify(t, random, root); root.Height() != 1 {
		t.Fatalf("%d leaves have a height of %d", len(m), root.Height())
	}
}

func TestTheLongestSeparatorsFitANode(t *testing.T) {
	m := model{{}}
	for i := range 3 * disk.MaxFanout {
		m = append(m, Child{Low: bytes.Repeat([]byte{byte(i)}, minipage.MaxStoredKeySize), Leaf: mapping.PageID(i + 1)})
	}
	m.verify(t, rand.New(rand.NewPCG(1, 0)), m.build())
}
