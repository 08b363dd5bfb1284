package disk

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func TestAGroupLaysValuesEndToEnd(t *testing.T) {
	for _, key := range []*seal.Key{nil, seal.NewKey(make([]byte, seal.KeySize))} {
		raw, err := vfs.NewMemory().OpenPages("/values", vfs.Create, vfs.PageOptions{})
		if err != nil {
			t.Fatal(err)
		}
		room := key.Room(space.SlotSize)
		f := New(raw, Config{Seed: 7, Key: key})
		g, err := f.NewGroup(GroupSlots, 5)
		if err != nil {
			t.Fatal(err)
		}
		values, total, random := map[tagged.Extent][]byte{}, 0, rand.NewChaCha8([32]byte{})
		for _, size := range []int{room, 1, room - 1, 2500, 2500, MaxGrouped} {
			value := make([]byte, size)
			_, _ = random.Read(value)
			values[g.Add(value)], total = value, total+size
		}
		if left := GroupSlots*room - total; !g.Fits(left) || g.Fits(left+1) {
			t.Errorf("room %d: the group should have %d bytes left", room, left)
		}
		run, err := g.Write()
		if err != nil || run.Count != f.SlotsFor(total) || f.Slots.End() != run.Last() {
			t.Fatalf("room %d: kept %+v, reserved up to %d, %v", room, run, f.Slots.End(), err)
		}
		var usage space.Usage
		for ref, want := range values {
			got, err := f.ReadExtent(nil, ref)
			tail, tailErr := f.ReadExtentPart(nil, ref, len(want)/2, len(want)-len(want)/2)
			_, ok := usage.Use(RunOf(ref))
			if err != nil || tailErr != nil || !ok || !bytes.Equal(got, want) || !bytes.Equal(tail, want[len(want)/2:]) || ref.Birth() != 5 {
				t.Errorf("room %d: a value of %d bytes in %+v: %v, %v", room, len(want), RunOf(ref), err, tailErr)
			}
		}
		if usage.Len() != int64(run.Count) {
			t.Errorf("room %d: the values use %d slots of %d", room, usage.Len(), run.Count)
		}
	}
}

func TestACancelledGroupReservesNothing(t *testing.T) {
	f, _ := newFile(t)
	g, err := f.NewGroup(3, 1)
	if err != nil {
		t.Fatal(err)
	}
	if g.Cancel(); f.Slots.End() != 0 {
		t.Errorf("slots up to %d are reserved", f.Slots.End())
	}
}
