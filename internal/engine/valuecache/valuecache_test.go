package valuecache

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

const blockSize = 8192

// arena hands out blocks of one size, and never reuses one.
type arena struct {
	buffer.Manager
	t      *testing.T
	memory []byte
	next   buffer.Addr
	owners map[buffer.Addr]buffer.Owner
}

func newCache(t *testing.T, blocks int) (*Cache, *arena) {
	a := &arena{t: t, memory: make([]byte, (blocks+1)*blockSize), owners: map[buffer.Addr]buffer.Owner{}}
	return New(a), a
}

func (a *arena) Memory() []byte             { return a.memory }
func (a *arena) Traits() buffer.Traits      { return buffer.Traits{Largest: blockSize} }
func (a *arena) Touch(buffer.Addr) bool     { return false }
func (a *arena) Replace(old, _ buffer.Addr) { a.Free(old) }

func (a *arena) Alloc(owner buffer.Owner, size buffer.Size, _ buffer.Priority) (buffer.Addr, buffer.Size) {
	if size > blockSize || int(a.next)+blockSize == len(a.memory) {
		return 0, 0
	}
	a.next += blockSize
	a.owners[a.next] = owner
	return a.next, blockSize
}

func (a *arena) Free(block buffer.Addr) {
	if a.owners[block] == 0 {
		a.t.Errorf("block %d was freed twice", block)
	}
	delete(a.owners, block)
}

// evictAll offers each block twice, as a repeated round does.
func (a *arena) evictAll(c *Cache, action buffer.Action) {
	for block := a.next; block > 0; block -= blockSize {
		if v := (buffer.Victim{Owner: a.owners[block], Block: block, Action: action}); Owns(v) {
			c.Evict(v)
			c.Evict(v)
		}
	}
}

func payloadOf(size int) (ref tagged.Extent, payload []byte) {
	binary.LittleEndian.PutUint32(ref[4:], uint32(size))
	payload = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(payload)
	return ref, payload
}

func wantCached(t *testing.T, c *Cache, size int, want bool) {
	t.Helper()
	ref, payload := payloadOf(size)
	if !want {
		payload = nil
	}
	if got, found := c.Get([]byte("x"), ref); found != want || !bytes.Equal(got, append([]byte("x"), payload...)) {
		t.Errorf("size %d: got %d bytes, found is %v", size, len(got)-1, found)
	}
}

func TestPayloadsSurviveAMoveButNotAnEviction(t *testing.T) {
	for _, size := range []int{1, blockSize - headerSize, blockSize - headerSize + 1, MaxSize} {
		c, a := newCache(t, 20)
		c.Add(payloadOf(size))
		a.evictAll(c, buffer.Move)
		wantCached(t, c, size, true)
		a.evictAll(c, buffer.Evict)
		if wantCached(t, c, size, false); len(a.owners) > 0 || c.Memory() != 0 {
			t.Errorf("size %d left %d blocks", size, len(a.owners))
		}
	}
}

func TestAgeingKeepsOnlyWhatWasUsed(t *testing.T) {
	c, a := newCache(t, 20)
	c.Add(payloadOf(100))
	c.Add(payloadOf(200))
	wantCached(t, c, 100, true)
	a.evictAll(c, buffer.Age)
	wantCached(t, c, 200, false)
	wantCached(t, c, 100, true)
	a.evictAll(c, buffer.Age)
	a.evictAll(c, buffer.Age)
	wantCached(t, c, 100, false)
}

func TestAForgottenBlockDoesNotEvictItsSuccessor(t *testing.T) {
	c, a := newCache(t, 2)
	ref, payload := payloadOf(100)
	c.Add(ref, payload)
	c.Forget(ref)
	wantCached(t, c, 100, false)
	c.Add(ref, payload)
	c.Evict(buffer.Victim{Owner: a.owners[blockSize], Block: blockSize, Action: buffer.Evict})
	wantCached(t, c, 100, true)
}

// The flash buffer may name a block in two rounds, of which the second runs after the block's
// memory has gone to a mini-page.
func TestAVictimThatHasBeenReusedIsLeftAlone(t *testing.T) {
	c, a := newCache(t, 2)
	c.Add(payloadOf(100))
	victim := buffer.Victim{Owner: a.owners[blockSize], Block: blockSize, Action: buffer.Evict}
	c.Evict(victim)
	a.owners[blockSize] = 7
	clear(a.memory)
	if c.Evict(victim); a.owners[blockSize] != 7 {
		t.Error("the mini-page's block was freed")
	}
}

func TestAPartOfAPayloadIsAMiss(t *testing.T) {
	c, _ := newCache(t, 2)
	if lacking := c.Add(payloadOf(MaxSize)); lacking != blockSize {
		t.Errorf("Add asked for %d bytes", lacking)
	}
	wantCached(t, c, MaxSize, false)
}
