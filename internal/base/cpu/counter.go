// Package cpu holds the two tools that keep the hot path friendly to processor
// caches: a prefetch hint, and a counter that cores do not share.
package cpu

import (
	"sync/atomic"
	"unsafe"
)

const stripeBits = 7

// Counter is a counter for many goroutines. Its zero value is zero.
type Counter struct {
	stripes [1 << stripeBits]struct {
		_     [56]byte
		count atomic.Uint64
	}
}

// Add adds n. Each goroutine has a stack of its own, so the address of a local
// variable picks a stripe that others seldom use.
func (c *Counter) Add(n uint64) {
	var local byte
	stripe := uint32(uintptr(unsafe.Pointer(&local))>>11) * 0x9e3779b1 >> (32 - stripeBits)
	c.stripes[stripe].count.Add(n)
}

// Load returns the count.
func (c *Counter) Load() uint64 {
	var sum uint64
	for i := range c.stripes {
		sum += c.stripes[i].count.Load()
	}
	return sum
}
