// Package valuecache caches the payloads of extents, in blocks of the buffer that also holds the
// mini-pages. So records and values compete for one memory, and age together.
//
// A payload is cached in pieces that fit a block, each with its tagged.Extent. Replacement is CLOCK.
//
// A stripe's mutex guards its pieces. It comes after the latches, and before the buffer's locks.
package valuecache

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// MaxSize is the length of the longest payload that is cached.
const MaxSize = 64 << 10

// A block is:
//
//	| extent 20 | piece 1 | used 1 | padding | bytes |
const (
	atPiece    = len(tagged.Extent{})
	atUsed     = atPiece + 1
	headerSize = 24
)

// ownerBit marks the owners that are stripes, not page ids.
const ownerBit buffer.Owner = 1 << 31

// Owns reports whether a block is the cache's.
func Owns(v buffer.Victim) bool { return v.Owner&ownerBit != 0 }

type key struct {
	ref   tagged.Extent
	piece uint8
}

type stripe struct {
	lock.RWMutex[lock.ValueCache]
	blocks map[key]buffer.Addr
	// owned is the values of blocks. A victim that is not among them may be another's by now.
	owned map[buffer.Addr]struct{}
	_     [24]byte
}

// Cache is safe for concurrent use. Its callers keep the buffer from being closed.
type Cache struct {
	buffer    buffer.Manager
	memory    []byte
	pieceSize int
	describes bool
	pieces    atomic.Int64
	stripes   [32]stripe
}

// New returns an empty cache in the blocks of manager.
func New(manager buffer.Manager) *Cache {
	traits := manager.Traits()
	return &Cache{
		buffer: manager, memory: manager.Memory(), pieceSize: int(traits.Largest) - headerSize,
		describes: traits.WholeLeaves,
	}
}

// Memory returns the bytes of the Go heap that the cache takes.
func (c *Cache) Memory() int64 { return c.pieces.Load() * 80 }

func (c *Cache) stripeOf(ref tagged.Extent) buffer.Owner {
	const golden = 0x9e3779b1 // Fibonacci hashing spreads extents of one length evenly.
	return buffer.Owner(uint64(uint32(disk.RunOf(ref).Start)*golden) * uint64(len(c.stripes)) >> 32)
}

// piecesOf yields the key of each piece of a payload, and its length.
func (c *Cache) piecesOf(ref tagged.Extent) func(yield func(key, int) bool) {
	return func(yield func(key, int) bool) {
		for k, rest := (key{ref: ref}), ref.Len(); rest > 0 && yield(k, min(rest, c.pieceSize)); k.piece++ {
			rest -= c.pieceSize
		}
	}
}

// Get appends a payload to dst, if all of it is cached.
func (c *Cache) Get(dst []byte, ref tagged.Extent) (_ []byte, found bool) {
	s, payload := &c.stripes[c.stripeOf(ref)], dst
	s.RLock()
	defer s.RUnlock()
	for k, size := range c.piecesOf(ref) {
		addr, found := s.blocks[k]
		if !found {
			return dst, false
		}
		payload = append(payload, c.memory[int(addr)+headerSize:][:size]...)
		c.touch(addr)
	}
	return payload, true
}

// touch races with other readers, all of whom store the same byte.
//
//go:norace
func (c *Cache) touch(addr buffer.Addr) {
	if used := &c.memory[int(addr)+atUsed]; *used == 0 {
		*used = 1
	}
	c.buffer.Touch(addr)
}

// Add caches a payload of up to MaxSize bytes. It returns the size of a block for which the
// buffer had no room, or zero. The extent is not freed meanwhile.
func (c *Cache) Add(ref tagged.Extent, payload []byte) buffer.Size {
	owner := c.stripeOf(ref)
	s := &c.stripes[owner]
	s.Lock()
	defer s.Unlock()
	if s.blocks == nil {
		s.blocks, s.owned = make(map[key]buffer.Addr), make(map[buffer.Addr]struct{})
	}
	for k, size := range c.piecesOf(ref) {
		if _, found := s.blocks[k]; !found {
			addr := c.store(owner, k, payload[int(k.piece)*c.pieceSize:][:size], buffer.Normal)
			if addr == 0 {
				return buffer.Size(headerSize + size)
			}
			s.blocks[k], s.owned[addr] = addr, struct{}{}
			c.pieces.Add(1)
			c.describe(addr)
		}
	}
	return 0
}

func (c *Cache) store(owner buffer.Owner, k key, piece []byte, priority buffer.Priority) buffer.Addr {
	addr, _ := c.buffer.Alloc(ownerBit|owner, buffer.Size(headerSize+len(piece)), priority)
	if addr != 0 {
		block := c.memory[addr:]
		copy(block, k.ref[:])
		block[atPiece], block[atUsed] = k.piece, 0
		copy(block[headerSize:], piece)
	}
	return addr
}

func (c *Cache) describe(addr buffer.Addr) {
	if c.describes {
		c.buffer.Describe(addr, buffer.Unit{State: buffer.Clean})
	}
}

// Forget drops a payload whose extent is freed.
func (c *Cache) Forget(ref tagged.Extent) {
	if ref.Len() > MaxSize {
		return
	}
	s := &c.stripes[c.stripeOf(ref)]
	s.Lock()
	defer s.Unlock()
	for k := range c.piecesOf(ref) {
		c.forgetLocked(s, k)
	}
}

func (c *Cache) forgetLocked(s *stripe, k key) {
	if addr, found := s.blocks[k]; found {
		delete(s.blocks, k)
		delete(s.owned, addr)
		c.buffer.Free(addr)
		c.pieces.Add(-1)
	}
}

// Evict moves or frees a victim that the cache owns.
func (c *Cache) Evict(v buffer.Victim) {
	owner := v.Owner &^ ownerBit
	s, block := &c.stripes[owner], c.memory[v.Block:]
	s.Lock()
	defer s.Unlock()
	if _, found := s.owned[v.Block]; !found {
		return
	}
	k, used := key{tagged.Extent(block), block[atPiece]}, block[atUsed]
	var moved buffer.Addr
	if v.Action == buffer.Move || v.Action == buffer.Age && used != 0 {
		size := min(k.ref.Len()-int(k.piece)*c.pieceSize, c.pieceSize)
		moved = c.store(owner, k, block[headerSize:][:size], buffer.Reclaiming)
	}
	if moved == 0 {
		c.forgetLocked(s, k)
		return
	}
	if v.Action == buffer.Move {
		c.memory[int(moved)+atUsed] = used
	}
	delete(s.owned, v.Block)
	s.blocks[k], s.owned[moved] = moved, struct{}{}
	c.buffer.Replace(v.Block, moved)
	c.describe(moved)
}
