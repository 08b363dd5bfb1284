package cut

import (
	"bytes"
	"encoding/binary"
	"maps"
	"testing"

	"pgregory.net/rapid"

	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/internal/valuefile"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// A tree stands in for the engine. Each write gives a leaf a new version, which is
// both its generation and the value of its one dirty record.
type tree struct {
	*Registry
	entries  []mapping.Entry
	versions map[mapping.PageID]mapping.Generation
}

func newTree(t rapid.TB, leaves int) *tree {
	file, err := vfs.NewMemory().Open("scratch", vfs.Create)
	if err != nil {
		t.Fatal(err)
	}
	registry := NewRegistry(0, new(space.Map), new(space.Map), valuefile.New(file, "scratch", 0))
	return &tree{registry, make([]mapping.Entry, leaves), map[mapping.PageID]mapping.Generation{}}
}

func valueOf(id mapping.PageID, version mapping.Generation) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, uint64(id)<<32|uint64(version)), 200)
}

func (tr *tree) write(id mapping.PageID) {
	mini := minipage.New(make([]byte, 2048), nil, nil, nil)
	mini.Append(&minipage.Record{Key: []byte("clean")})
	mini.Append(&minipage.Record{Key: []byte("dirty"), Value: valueOf(id, tr.versions[id]), Kind: minipage.Insert})
	tr.Preserve(id, &tr.entries[id], mini)
	tr.versions[id]++
	tr.entries[id].Leaf.Generation = tr.versions[id]
}

func (tr *tree) writeAll() {
	for id := range tr.entries {
		tr.write(mapping.PageID(id))
	}
}

func (tr *tree) verify(t rapid.TB, c *Cut, versions map[mapping.PageID]mapping.Generation) {
	var memory []byte
	for id := range mapping.PageID(len(tr.entries)) {
		saved, want := c.Lookup(id), versions[id]
		if changed := tr.versions[id] != want; changed != (saved != nil) {
			t.Fatalf("cut %d, leaf %d: changed is %v, but saved is %v", c.Epoch, id, changed, saved)
		} else if !changed {
			continue
		}
		page, err := c.Changes(saved, &memory)
		if err != nil {
			t.Fatal(err)
		}
		if saved.Leaf.Generation != want || page.Len() != 1 || !bytes.Equal(page.Value(page.Entry(0)), valueOf(id, want)) {
			t.Fatalf("cut %d has the wrong version of leaf %d", c.Epoch, id)
		}
	}
}

func TestEachCutSeesItsOwnMoment(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tr := newTree(t, 2*groupSize+1)
		var cuts []*Cut
		moments := map[*Cut]map[mapping.PageID]mapping.Generation{}
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) { tr.write(mapping.PageID(rapid.IntRange(0, len(tr.entries)-1).Draw(t, "leaf"))) },
			"take": func(*rapid.T) {
				c := tr.Take(nil, ForSnapshot)
				cuts, moments[c] = append(cuts, c), maps.Clone(tr.versions)
			},
			"release": func(t *rapid.T) {
				if len(cuts) == 0 {
					t.Skip()
				}
				i := rapid.IntRange(0, len(cuts)-1).Draw(t, "cut")
				cuts[i].Release()
				cuts = append(cuts[:i], cuts[i+1:]...)
			},
			"": func(t *rapid.T) {
				for _, c := range cuts {
					tr.verify(t, c, moments[c])
					if changed := !maps.Equal(moments[c], tr.versions); tr.ChangedSince(c.Epoch) != changed {
						t.Fatalf("ChangedSince(%d) = %v", c.Epoch, !changed)
					}
				}
			},
		})
	})
}

func TestSavedRecordsSpillAndAreGivenBack(t *testing.T) {
	tr := newTree(t, 4000)
	c := tr.Take(nil, ForSnapshot)
	if tr.writeAll(); !tr.Overfull() {
		t.Fatal("the test stays within the budget")
	}
	if err := tr.Spill(); err != nil || tr.Overfull() || !c.Spilled() {
		t.Fatalf("Spill = %v, and leaves %d bytes in memory", err, tr.resident.Load())
	}
	tr.verify(t, c, nil)
	c.Release()
	if run, err := tr.scratch.Space.Reserve(1000); err != nil || run.Start != 1 || tr.resident.Load() != 0 {
		t.Fatalf("%d bytes stay in memory, and the scratch file is free from %d (%v)", tr.resident.Load(), run.Start, err)
	}
}

func TestACheckpointGetsEachLeafOnce(t *testing.T) {
	tr := newTree(t, 3)
	tr.writeAll()
	c := tr.Take(nil, ForCheckpoint)
	now := mapping.Leaf{Records: 12345}
	if c.List(0, now) != now || !c.Claim(0) {
		t.Fatal("an unchanged leaf was not left to the caller")
	}
	tr.writeAll()
	tr.writeAll()
	if c.List(1, now) == now || c.Claim(1) {
		t.Fatal("a changed leaf was left to the caller")
	}
	pages := 0
	count := func(minipage.Page) error { pages++; return nil }
	if err := c.Drain(true, count); err != nil || pages != 2 {
		t.Fatalf("Drain = %v after %d pages, want those of the 2 unclaimed leaves", err, pages)
	}
}

func TestOnlyACheckpointOutlivesItsCut(t *testing.T) {
	for purpose, want := range map[Purpose]int64{ForSnapshot: 0, ForCheck: 0, ForCheckpoint: space.SlotSize} {
		tr := newTree(t, 0)
		tr.leaves.Commit(space.One(1), tr.Epoch())
		c := tr.Take(nil, purpose)
		tr.leaves.Release(space.One(1), c.Epoch, tr.Epoch())
		held := func() int64 { return tr.leaves.Pinned() + tr.leaves.Frozen() }
		open := held()
		c.Release()
		released := held()
		if tr.Unpin(c.Epoch); open != space.SlotSize || released != want || held() != 0 {
			t.Errorf("purpose %d holds %d bytes when open, %d when released and %d when unpinned", purpose, open, released, held())
		}
	}
}
