package fuzz

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// pageKinds names the values of the last byte of a page's envelope.
var pageKinds = []string{"leaf", "index node", "slot map", "slot map's list", "continuation"}

// pagesByKind returns the offsets of the pages of a file that have an envelope.
func pagesByKind(data []byte) map[string][]int {
	const atSlot, atKind = 4, 15
	pages := map[string][]int{}
	for at := 0; at+vfs.PageSize <= len(data); at += vfs.PageSize {
		page := data[at:]
		if int(binary.LittleEndian.Uint32(page[atSlot:])) == at/vfs.PageSize+1 && int(page[atKind]) < len(pageKinds) {
			pages[pageKinds[page[atKind]]] = append(pages[pageKinds[page[atKind]]], at)
		}
	}
	return pages
}

// stepLongFences puts keys whose fences fill an index node of several pages.
var stepLongFences = step{"Apply", func(s *session) error {
	w := workload.Write{Method: workload.ByApply}
	for range 12 {
		stem := s.Bytes(bftree.MaxKeySize - 4)
		for i := range 6 {
			w.Edits = append(w.Edits, model.Edit{Key: workload.Numbered(stem, i), Value: s.Bytes(800)})
		}
	}
	return s.write(w)
}}

// TestDamageOfEachStructure aims at what TestDamage would seldom hit. It spoils a stream, in
// which every page is in use, so no damage may pass unless there is a second copy.
func TestDamageOfEachStructure(t *testing.T) {
	forSeeds(t, sized(3, 2), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		g.Adjust = func(options *bftree.Options) { ablate.Of(options).Fanout = 16 }
		stream, state := streamedStore(t, g, stepLongFences, stepBatch, stepCommit)
		g.Adjust = nil

		// flip flips a bit in the first size bytes from each offset on.
		flip := func(what string, file []byte, size int, offsets []int, outcomes ...string) {
			file = bytes.Clone(file)
			for _, at := range offsets {
				file[at+g.IntN(size)] ^= 1 << g.IntN(8)
			}
			point := diskWithFile(t, g.Uint64(), file, state)
			point.story = fmt.Sprintf("a flipped bit in the %s at %v", what, offsets)
			if outcome := useDamaged(t, g, point); !slices.Contains(outcomes, outcome) {
				t.Fatalf("%s was %s, want %q", point.story, outcome, outcomes)
			}
		}
		flipCopies := func(what string, file []byte, first int) {
			second := first + vfs.PageSize
			flip(what, file, disk.SectorSize, []int{first}, "harmless")
			flip(what, file, disk.SectorSize, []int{second}, "harmless")
			flip(what, file, disk.SectorSize, []int{first, second}, "refused by Open")
		}

		pages, kinds := pagesByKind(stream), pageKinds
		if g.Secret != nil { // Encryption hides the kinds. A stream ends with its root and its slot map.
			kinds, pages = []string{"sealed page", "last sealed pages"}, map[string][]int{}
			for at := disk.HeaderSlots * vfs.PageSize; at < len(stream)-disk.HeaderSlots*vfs.PageSize; at += vfs.PageSize {
				pages[kinds[0]] = append(pages[kinds[0]], at)
			}
			pages[kinds[1]] = pages[kinds[0]][len(pages[kinds[0]])-3:]
		}
		for _, kind := range kinds {
			if len(pages[kind]) == 0 {
				t.Fatalf("the stream has no %s", kind)
			}
			for range 6 {
				flip(kind, stream, workload.Pick(g, 16, 64, vfs.PageSize), []int{workload.Pick(g, pages[kind]...)},
					"refused by Open", "found by a read", "found by Check alone") // No read needs the table of deadlines.
			}
		}
		flipCopies("stream's header", stream, 0)
		flipCopies("stream's trailer", stream, len(stream)-disk.HeaderSlots*vfs.PageSize)

		opened := diskWithFile(t, seed, stream, state)
		verify(t, g, opened)
		flipCopies("header", readFile(t, opened.image, storeFile("/store")), 0)
	})
}
