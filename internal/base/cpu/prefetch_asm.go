//go:build (amd64 || arm64) && !purego

package cpu

import "unsafe"

// Prefetch starts loading the cache lines that data lies in. It reads nothing, so
// the memory may be changing or even unmapped.
func Prefetch[T any](data []T) {
	prefetch(unsafe.Pointer(unsafe.SliceData(data)), uintptr(len(data))*unsafe.Sizeof(data[0]))
}

// PrefetchOne is Prefetch of what p points to.
func PrefetchOne[T any](p *T) { prefetch(unsafe.Pointer(p), unsafe.Sizeof(*p)) }

//go:noescape
func prefetch(start unsafe.Pointer, size uintptr)
