//go:build !race && !bftree_yield

package offheap

import "golang.org/x/sys/unix"

const mapFlags = unix.MAP_PRIVATE | unix.MAP_ANON | unix.MAP_NORESERVE

// Each advice may be refused, which costs only speed or memory.

func adviseHugePages(bytes []byte) { _ = unix.Madvise(bytes, unix.MADV_HUGEPAGE) }

// adviseSmallPages is for systems that give huge pages unasked.
func adviseSmallPages(bytes []byte) { _ = unix.Madvise(bytes, unix.MADV_NOHUGEPAGE) }

// UseHugePages puts the start of the region on a huge page too, and keeps its
// contents. Kernels before 6.1 get round to that only in the background.
func (r Region) UseHugePages() {
	if len(r.Bytes) >= hugePageSize {
		adviseHugePages(r.Bytes[:hugePageSize])
		_ = unix.Madvise(r.Bytes[:hugePageSize], unix.MADV_COLLAPSE)
	}
}

// Discard gives the region's memory back but keeps its addresses, so others may use
// it meanwhile. Either each page turns to zeros in one step, or nothing changes.
func (r Region) Discard() {
	adviseSmallPages(r.mapping)
	_ = unix.Madvise(r.mapping, unix.MADV_DONTNEED)
}

// Release gives back the memory of whole pages of the region, whose contents do not matter.
func (r Region) Release(start, end int) {
	_ = unix.Madvise(r.Bytes[start:end-end%unix.Getpagesize()], unix.MADV_DONTNEED)
}
