//go:build race || bftree_yield || !(unix || windows)

package offheap

import "github.com/gobftree/go-bftree/internal/base/sched"

// Alloc returns a region of size bytes.
func Alloc(size int) (Region, error) {
	bytes := make([]byte, size)
	return Region{Bytes: bytes, mapping: bytes}, nil
}

// Free releases the region, which must not be used again.
func (r Region) Free() error {
	if sched.Simulated() {
		clear(r.mapping) // A late use then shows, as it would with a mapping.
	}
	return nil
}
