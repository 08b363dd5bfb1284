package circbuf

import (
	"slices"

	"github.com/gobftree/go-bftree/internal/base/cpu"
	"github.com/gobftree/go-bftree/internal/buffer"
)

// A claim is a stretch of the buffer that one goroutine is emptying.
type claim struct {
	end     position
	victims []buffer.Victim
	done    bool
	failed  bool // and not taken up again yet
}

func (r *ring) Reclaim(want buffer.Size, evict buffer.Evictor) error {
	c := r.claim(want)
	if c == nil {
		return nil
	}
	err := evict(c.victims)
	r.finish(c, err)
	return err
}

// claim takes a stretch that has failed, or else the oldest unclaimed one. It returns
// nil if there is room already, or after waiting because enough stretches are being emptied.
func (r *ring) claim(want buffer.Size) *claim {
	r.mu.Lock()
	defer r.mu.Unlock()
	if want == 0 && !r.Low() || want > 0 && r.fitsLocked(classFor(want).size(), buffer.Normal) {
		return nil
	}
	for _, c := range r.mu.claims {
		if c.failed {
			c.failed = false
			return c
		}
	}
	// What survives of all open claims must fit in the reserve.
	open := int64(r.mu.claimed - r.mu.head)
	if open > 0 && open+r.claimSize+int64(r.largest) > r.reserve {
		r.progress.Wait()
		return nil
	}

	c := r.idleClaimLocked()
	action := buffer.Move
	if r.mu.live > r.target || r.mu.live+r.lowWater+2*int64(want) > r.size-r.mu.lent {
		action = buffer.Age
	}
	// Each header says where the next is, so the walk alone would wait for one cache miss at a time.
	start := int64(r.offset(r.mu.claimed))
	cpu.Prefetch(r.region.Bytes[start:min(start+r.claimSize, r.size)])
	for end := min(r.mu.claimed+position(r.claimSize), r.mu.tail); r.mu.claimed < end; {
		at := r.offset(r.mu.claimed)
		b := r.block(at)
		if b.state() == listed {
			r.unlistLocked(at)
		} else if b.state() == live {
			c.victims = append(c.victims, buffer.Victim{Owner: b.owner(), Block: buffer.Addr(at + headerSize), Action: action})
		}
		r.mu.claimed += position(b.size())
	}
	c.end = r.mu.claimed
	r.mu.claims = append(r.mu.claims, c)
	return c
}

func (r *ring) idleClaimLocked() *claim {
	last := len(r.mu.idle) - 1
	if last < 0 {
		return new(claim)
	}
	c := r.mu.idle[last]
	r.mu.idle = r.mu.idle[:last]
	*c = claim{victims: c.victims[:0]}
	return c
}

// finish moves the head past every finished claim that no unfinished one
// precedes. A failed claim still holds live blocks, so the head stays before it
// until a later Reclaim has tried it again.
func (r *ring) finish(c *claim, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c.done, c.failed = err == nil, err != nil
	for len(r.mu.claims) > 0 && r.mu.claims[0].done {
		r.mu.head = r.mu.claims[0].end
		r.mu.idle = append(r.mu.idle, r.mu.claims[0])
		r.mu.claims = slices.Delete(r.mu.claims, 0, 1)
	}
	r.releaseLocked()
	r.publishLocked()
	r.progress.Broadcast()
}
