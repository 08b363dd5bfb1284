//go:build unix && !race

package offheap

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePageSize = 2 << 20

// Alloc returns a region of size bytes, on huge pages where they are offered.
func Alloc(size int) (Region, error) {
	slack := 0
	if size >= hugePageSize {
		slack = hugePageSize
	}
	mapping, err := unix.Mmap(-1, 0, size+slack, unix.PROT_READ|unix.PROT_WRITE, mapFlags)
	if err != nil {
		return Region{}, fmt.Errorf("bftree: map %d bytes of memory: %w", size, err)
	}
	if slack == 0 {
		return Region{Bytes: mapping, mapping: mapping}, nil
	}
	start := int(-uintptr(unsafe.Pointer(&mapping[0])) % hugePageSize)
	bytes := mapping[start : start+size : start+size]
	adviseHugePages(bytes)
	return Region{Bytes: bytes, mapping: mapping}, nil
}

// Free releases the region, which must not be used again.
func (r Region) Free() error { return unix.Munmap(r.mapping) }
