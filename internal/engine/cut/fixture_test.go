package cut

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/circbuf"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/stats"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

const keysPerLeaf = 4

// versions is the version of each key of a leaf. Zero stands for an absent key.
type versions [keysPerLeaf]uint32

// model stands in for a tree. The generation of a leaf's slot is an index in disk.
type model struct {
	*Registry
	t         *testing.T
	minis     []minipage.Page
	now, disk []versions
	clock     uint32
	valueSize int
	spare     []byte
	scratch   vfs.File
}

func newModel(t *testing.T, leaves, valueSize int) *model {
	m := &model{t: t, minis: make([]minipage.Page, leaves), now: make([]versions, leaves), disk: []versions{{}}, valueSize: valueSize}
	file, err := vfs.NewMemory().OpenPages("scratch", vfs.Create, vfs.PageOptions{})
	m.must(err)
	m.scratch = file
	manager, err := circbuf.New(128<<10, 0)
	m.must(err)
	t.Cleanup(func() { m.must(manager.Close()) })
	table := leaf.NewTable(life.NewGuard(nil), new(stats.Counters), nil, manager)
	m.Registry = NewRegistry(Config{Leaves: table, Slots: new(space.Map), Scratch: disk.New(file, disk.Config{})})
	for range leaves + 1 {
		var l leaf.Leaf
		m.must(table.New(&l))
		l.Unlatch()
	}
	return m
}

func (m *model) must(err error) {
	if err != nil {
		m.t.Helper()
		m.t.Fatal(err)
	}
}

// leaf returns a leaf whose mini-page is parked. Only one goroutine runs, so it needs no latch.
func (m *model) leaf(id int) *leaf.Leaf {
	l := new(leaf.Leaf)
	m.leaves.LatchEntry(l, mapping.PageID(id), leaf.Exclusive)
	l.Unlatch()
	l.FindMini()
	return l
}

// write gives a key a new version, or deletes it.
func (m *model) write(id, key int, kind minipage.Kind) {
	memory := m.spare
	if memory == nil {
		memory = make([]byte, (keysPerLeaf+1)*(m.valueSize+32))
	}
	if m.spare = m.minis[id]; m.spare == nil {
		m.minis[id] = minipage.New(memory, nil, nil, nil)
	} else {
		m.minis[id] = m.minis[id].CopyTo(memory, minipage.All)
	}
	m.leaf(id).Park(m.minis[id])
	r := minipage.Record{Key: []byte{byte(key)}, Kind: kind}
	if m.now[id][key] = 0; kind == minipage.Insert {
		m.clock++
		m.now[id][key], r.Value = m.clock, binary.BigEndian.AppendUint32(make([]byte, m.valueSize-4), m.clock)
	}
	i, found := m.minis[id].Search(r.Key)
	m.PreserveRecord(m.leaf(id), r.Key, i, found)
	m.minis[id].Set(i, found, &r)
}

// merge moves a leaf's records to a new slot.
func (m *model) merge(id int) {
	m.PreserveLeaf(m.leaf(id))
	m.leaf(id).Entry.Leaf.Location = mapping.Location{Slot: 1, Generation: mapping.Generation(len(m.disk))}
	m.disk, m.minis[id] = append(m.disk, m.now[id]), nil
	m.leaf(id).Detach()
}

func (m *model) read(disk mapping.Leaf, mini minipage.Page) versions {
	v := m.disk[disk.Generation]
	for key := 0; mini != nil && key < keysPerLeaf; key++ {
		if i, found := mini.Search([]byte{byte(key)}); found && mini.Entry(i).Kind().Absent() {
			v[key] = 0
		} else if found {
			v[key] = binary.BigEndian.Uint32(mini.Value(mini.Entry(i))[m.valueSize-4:])
		}
	}
	return v
}

// moment is a cut, and what it must see.
type moment struct {
	*Cut
	want []versions
}

func (m *model) take() moment { return moment{m.Take(nil), slices.Clone(m.now)} }

func (m *model) verify(c moment) {
	m.t.Helper()
	var past leaf.PastMemory
	for id, want := range c.want {
		l := m.leaf(id)
		m.must(c.Rewind(l, record.Span{}, &past))
		if got := m.read(l.Disk(), l.Mini); got != want {
			m.t.Fatalf("cut %d sees %v in leaf %d, want %v", c.Epoch, got, id, want)
		}
	}
}

// verifyAllIsGivenBack follows the release of the last cut.
func (m *model) verifyAllIsGivenBack() {
	m.t.Helper()
	m.merge(0) // A change ends the sharing of the last cut.
	m.must(m.Spill())
	size, err := m.scratch.Size()
	m.must(err)
	if size > 0 || m.images.Load() != 0 || m.spool.resident.Load() != 0 || m.undo.fullSegments.Load() != 0 || m.spool.mu.open != [lifetimes]*segment{} {
		m.t.Fatalf("left over: %d bytes of scratch file, %d of images, %d full segments of undo records, %d of blobs and the open ones %v",
			size, m.images.Load(), m.undo.fullSegments.Load(), m.spool.resident.Load(), m.spool.mu.open)
	}
}
