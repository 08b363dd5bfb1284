package disk

import (
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/mapping"
)

const (
	// MaxGrouped is the length of the longest value that is worth a place in a group. Slots of
	// its own waste under 7% of a longer one.
	MaxGrouped = 60 << 10
	// GroupSlots is the most slots that a group takes.
	GroupSlots = chunkSlots
)

// Group is values that lie end to end in one run of slots, and are written together.
type Group struct {
	file  *File
	run   space.Run
	birth mapping.Epoch
	chunk *chunk
	used  int
}

// NewGroup reserves up to GroupSlots slots. Write or Cancel must follow.
func (f *File) NewGroup(slots uint32, now mapping.Epoch) (*Group, error) {
	run, err := f.Slots.Reserve(slots)
	if err != nil {
		return nil, err
	}
	return &Group{file: f, run: run, birth: now, chunk: chunks.Get().(*chunk)}, nil
}

// SlotsFor returns the slots that a value of that size needs by itself.
func (f *File) SlotsFor(size int) uint32 { return slotsFor(size, f.room) }

// Start returns the group's first slot.
func (g *Group) Start() mapping.Slot { return g.run.Start }

// Fits reports whether the group has room for a value of that size.
func (g *Group) Fits(size int) bool { return g.used+size <= int(g.run.Count)*g.file.room }

// Add adds a value that fits. Its Extent can be used once the group is written.
func (g *Group) Add(value []byte) tagged.Extent {
	f, offset := g.file, g.used
	g.used += len(value)
	return f.newExtent(g.run.Start, offset, value, g.chunk.put(offset, value, f.room, f.seed), g.birth)
}

// Write writes a group that has a value, and returns the slots that stay reserved.
func (g *Group) Write() (space.Run, error) {
	if err := g.file.writeChunk(g.chunk, g.used, g.run.Start); err != nil {
		g.Cancel()
		return space.Run{}, err
	}
	chunks.Put(g.chunk)
	kept := space.Run{Start: g.run.Start, Count: slotsFor(g.used, g.file.room)}
	g.file.Slots.Cancel(space.Run{Start: kept.Start + mapping.Slot(kept.Count), Count: g.run.Count - kept.Count})
	return kept, nil
}

// Cancel frees the slots of a group that is not to be written.
func (g *Group) Cancel() {
	chunks.Put(g.chunk)
	g.file.Slots.Cancel(g.run)
}
