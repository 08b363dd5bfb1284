package vfs

import (
	"errors"
	"time"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/iouring"
)

// A ring costs a descriptor and 16 KiB of locked memory. Its borrower blocks in
// the kernel, so a few for each processor keep all of them busy.
const (
	ringDepth    = 128
	ringsPerProc = 4
	maxRings     = 64
)

// ringPause is how long a pool does without more rings after it failed to make one.
// The process is short of descriptors or locked memory, and should not be asked
// again on every read.
const ringPause = time.Second

// ringPool lends rings, making them as they are needed. It always has one, so
// a borrower may have to wait but is never refused.
type ringPool struct {
	idle chan *iouring.Ring // has room for every ring

	mu struct {
		lock.Mutex[lock.Innermost]
		config      iouring.Config
		spare       int // rings that may still be made
		pausedUntil time.Time
		closed      bool
	}
}

func newRingPool(procs int, poll bool) (*ringPool, error) {
	config := iouring.Config{Depth: ringDepth, Poll: poll}
	first, err := iouring.New(config)
	if err != nil {
		return nil, err
	}
	config.Sibling = first
	pool := &ringPool{idle: make(chan *iouring.Ring, min(procs*ringsPerProc, maxRings))}
	pool.mu.config, pool.mu.spare = config, cap(pool.idle)-1
	pool.idle <- first
	return pool, nil
}

// borrow returns nil only after close.
func (p *ringPool) borrow() *iouring.Ring {
	select {
	case ring := <-p.idle:
		return ring
	default:
	}
	if ring := p.grow(); ring != nil {
		return ring
	}
	return <-p.idle
}

func (p *ringPool) grow() *iouring.Ring {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.mu.spare == 0 || p.mu.closed || time.Now().Before(p.mu.pausedUntil) {
		return nil
	}
	ring, err := iouring.New(p.mu.config)
	if err != nil {
		p.mu.pausedUntil = time.Now().Add(ringPause)
		return nil
	}
	p.mu.spare--
	return ring
}

func (p *ringPool) giveBack(ring *iouring.Ring) { p.idle <- ring }

// close needs every ring to be back.
func (p *ringPool) close() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.mu.closed {
		return nil
	}
	p.mu.closed = true
	close(p.idle)
	for ring := range p.idle {
		err = errors.Join(err, ring.Close())
	}
	return err
}
