package cut

import (
	"encoding/binary"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Checkpoint is the cut of a checkpoint. A checkpoint reads each leaf once at most, so writers keep
// nothing for the leaves that it has passed. At most one is open at a time.
type Checkpoint struct {
	Epoch mapping.Epoch
	Root  *index.Node
	// Slots is the live slots. It is complete once each leaf of Root has been latched.
	Slots *space.Census

	registry *Registry
	mu       struct {
		lock.Mutex[lock.SavedLeaves]
		done     idSet // leaves that have been saved, read or skipped
		released bool
	}
}

// State is a leaf as a checkpoint sees it, apart from its dirty records.
type State struct {
	Disk          mapping.Leaf
	Born, Changed mapping.Epoch
}

// StateOf returns the present state of a latched leaf.
func StateOf(l *leaf.Leaf) State { return State{l.Entry.Leaf, l.Entry.Born(), l.Entry.Changed()} }

// A savedLeaf is a leaf that has changed since the checkpoint's cut. Under heavy writes nearly every
// leaf is saved. So only the epoch stays in memory, and the rest lies in a blob, which can spill:
//
//	| slot 4 | generation 4 | records 2 | fill 1 | has large values 1 | born 8 | start of an image |
type savedLeaf struct {
	changed mapping.Epoch
	blob    blob
}

const (
	savedStateSize = 20
	savedLeafSize  = 24 // in memory
)

func appendState(dst []byte, s State) []byte {
	dst = binary.LittleEndian.AppendUint32(dst, uint32(s.Disk.Slot))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(s.Disk.Generation))
	dst = append(binary.LittleEndian.AppendUint16(dst, s.Disk.Records), s.Disk.Fill, 0)
	if s.Disk.HasLarge {
		dst[len(dst)-1] = 1
	}
	return binary.LittleEndian.AppendUint64(dst, uint64(s.Born))
}

func parseState(data []byte, changed mapping.Epoch) State {
	at := mapping.Location{Slot: mapping.Slot(binary.LittleEndian.Uint32(data)), Generation: mapping.Generation(binary.LittleEndian.Uint32(data[4:]))}
	disk := mapping.Leaf{Location: at, Records: binary.LittleEndian.Uint16(data[8:]), Fill: data[10], HasLarge: data[11] == 1}
	return State{disk, mapping.Epoch(binary.LittleEndian.Uint64(data[12:])), changed}
}

type idSet []uint64

// add reports whether id is new to the set.
func (s *idSet) add(id mapping.PageID) bool {
	if missing := int(id/64) + 1 - len(*s); missing > 0 {
		*s = append(*s, make(idSet, missing)...)
	}
	fresh := (*s)[id/64]&(1<<(id%64)) == 0
	(*s)[id/64] |= 1 << (id % 64)
	return fresh
}

// TakeCheckpoint is Take for a checkpoint, whose slots stay pinned until space.Map.Unpin.
func (r *Registry) TakeCheckpoint(root *index.Node) *Checkpoint {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &Checkpoint{Epoch: r.now.load(), Root: root, Slots: r.slots.NewCensus(r.now.load()), registry: r}
	r.slots.Pin(c.Epoch, space.Checkpoint)
	r.checkpoint.Store(c)
	r.now.store(c.Epoch + 1)
	return c
}

// save keeps what the checkpoint still needs of a leaf that is about to change.
func (c *Checkpoint) save(l *leaf.Leaf) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.mu.released || !c.mu.done.add(l.ID) {
		return
	}
	memory := staging.Get().(*[]byte)
	defer staging.Put(memory)
	*memory = appendChanges(appendState((*memory)[:0], StateOf(l)), l.Mini)
	*c.registry.saved.At(l.ID) = savedLeaf{l.Entry.Changed(), c.registry.spool.add(forCheckpoint, *memory)}
}

// LastChange returns the epoch of the last change that a latched leaf had at the checkpoint.
func (c *Checkpoint) LastChange(l *leaf.Leaf) mapping.Epoch {
	c.mu.Lock()
	defer c.mu.Unlock()
	if saved := c.registry.saved.Peek(l.ID); saved != nil && saved.blob.segment != nil {
		return saved.changed
	}
	return l.Entry.Changed()
}

// ReadLeaf returns a latched leaf as it was at the checkpoint, and forgets it. The dirty
// records, if there are any, lie in *memory.
func (c *Checkpoint) ReadLeaf(l *leaf.Leaf, memory *[]byte) (_ State, changes minipage.Page, err error) {
	saved := c.forget(l.ID)
	if saved.blob.segment == nil {
		*memory = appendChanges((*memory)[:0], l.Mini)
		changes, _ = parseImage(*memory)
		return StateOf(l), changes, nil
	}
	defer c.registry.spool.free(saved.blob)
	*memory, err = c.registry.spool.read(*memory, saved.blob)
	if err != nil {
		return State{}, nil, err
	}
	changes, _ = parseImage((*memory)[savedStateSize:])
	return parseState(*memory, saved.changed), changes, nil
}

// SkipLeaf forgets a leaf that the checkpoint does not need.
func (c *Checkpoint) SkipLeaf(id mapping.PageID) { c.registry.spool.free(c.forget(id).blob) }

func (c *Checkpoint) forget(id mapping.PageID) (was savedLeaf) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.mu.done.add(id)
	if saved := c.registry.saved.Peek(id); saved != nil {
		was, *saved = *saved, savedLeaf{}
	}
	return was
}

// Release ends the checkpoint's cut, but leaves its slots pinned.
func (c *Checkpoint) Release() {
	c.registry.checkpoint.Store(nil)
	c.Slots.Finish()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.mu.released = true
	for saved := range c.registry.saved.All {
		c.registry.spool.free(saved.blob)
		*saved = savedLeaf{}
	}
}
