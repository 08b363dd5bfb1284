package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func TestChainsRoundTripAtTheirSizeBoundaries(t *testing.T) {
	sample, _ := newFile(t)
	perPage, longest := sample.ContentSize()-4, sample.MaxChainSize()
	data := make([]byte, longest)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for size, pages := range map[int]int{
		0: 1, 1: 1, perPage: 1, perPage + 1: 2, 2 * perPage: 2, 2*perPage + 1: 3,
		longest - perPage: perPage / 4, longest: perPage/4 + 1,
	} {
		f, _ := newFile(t)
		f.Slots.Commit(space.One(2), 1) // A chain needs no run of slots.
		written, err := f.WriteChain(NodePage, data[:size])
		if err != nil || len(written.Slots) != pages || slices.Contains(written.Slots, 2) {
			t.Fatalf("%d bytes took the slots %v, want %d: %v", size, written.Slots, pages, err)
		}
		got, read, err := f.ReadChain([]byte("dst"), NodePage, written.At)
		if err != nil || !bytes.Equal(got, append([]byte("dst"), data[:size]...)) || !slices.Equal(read.Slots, written.Slots) {
			t.Errorf("%d bytes came back as %d: %v", size, len(got)-3, err)
		}
	}
}

func TestAWrongChainIsCorrupt(t *testing.T) {
	for name, damage := range map[string]func(f *File, pages slots){
		"another kind":      func(f *File, pages slots) { f.addEnvelope(pages.at(0), 1, 1, SlotMapPage) },
		"a stale last page": func(f *File, pages slots) { f.addEnvelope(pages.at(1), 2, 9, ContinuationPage) },
		"a leaf as a link":  func(f *File, pages slots) { f.addEnvelope(pages.at(1), 2, 2, LeafPage) },
		"a flipped bit":     func(_ *File, pages slots) { pages[len(pages)-1] ^= 1 },
		"an impossible length": func(f *File, pages slots) {
			binary.LittleEndian.PutUint32(pages[envelopeSize:], uint32(f.MaxChainSize()+1))
			f.addEnvelope(pages.at(0), 1, 1, NodePage)
		},
		"a link to no slot": func(f *File, pages slots) {
			clear(pages[envelopeSize+4:][:4])
			f.addEnvelope(pages.at(0), 1, 1, NodePage)
		},
	} {
		f, _ := newFile(t)
		chain, err := f.WriteChain(NodePage, make([]byte, f.ContentSize()))
		pages := slots(vfs.AlignedBuffer(2 * space.SlotSize))
		_, readErr := f.device.ReadAt(pages, 0)
		damage(f, pages)
		if _, writeErr := f.device.WriteAt(pages, 0); errors.Join(err, readErr, writeErr) != nil {
			t.Fatal(err, readErr, writeErr)
		}
		if got, _, err := f.ReadChain([]byte("dst"), NodePage, chain.At); !errors.Is(err, fault.ErrCorrupt) || string(got) != "dst" {
			t.Errorf("%s: got %d bytes and %v", name, len(got), err)
		}
	}
}
