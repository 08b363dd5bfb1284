//go:build unix && !race && !bftree_yield

package offheap

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePageSize = 2 << 20

// Alloc returns a region of size bytes.
func Alloc(size int) (Region, error) {
	slack := 0
	if size >= hugePageSize {
		slack = hugePageSize
	}
	mapping, err := unix.Mmap(-1, 0, size+slack, unix.PROT_READ|unix.PROT_WRITE, mapFlags)
	if err != nil {
		return Region{}, fmt.Errorf("bftree: map %d bytes of memory: %w", size, err)
	}
	start := 0
	if slack > 0 {
		start = int(-uintptr(unsafe.Pointer(&mapping[0])) % hugePageSize)
	}
	adviseSmallPages(mapping)
	if size > hugePageSize {
		adviseHugePages(mapping[start+hugePageSize : start+size])
	}
	return Region{Bytes: mapping[start : start+size : start+size], mapping: mapping}, nil
}

// Free releases the region, which must not be used again.
func (r Region) Free() error { return unix.Munmap(r.mapping) }
