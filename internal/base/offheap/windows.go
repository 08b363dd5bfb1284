//go:build windows && !race && !bftree_yield

package offheap

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Alloc returns a region of size bytes.
func Alloc(size int) (Region, error) {
	address, err := windows.VirtualAlloc(0, uintptr(size), windows.MEM_RESERVE|windows.MEM_COMMIT, windows.PAGE_READWRITE)
	if err != nil {
		return Region{}, fmt.Errorf("bftree: map %d bytes of memory: %w", size, err)
	}
	bytes := unsafe.Slice((*byte)(unsafe.Add(nil, address)), size)
	return Region{Bytes: bytes, mapping: bytes}, nil
}

// Free releases the region, which must not be used again.
func (r Region) Free() error {
	return windows.VirtualFree(uintptr(unsafe.Pointer(&r.mapping[0])), 0, windows.MEM_RELEASE)
}
