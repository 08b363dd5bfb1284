// Package offheap provides zeroed memory that the garbage collector neither
// scans nor counts, and that becomes resident as it is touched.
//
// Where huge pages are offered, a region has them, but for its first 2 MiB. A user
// that touches only the start of a region thus pays for little more than that.
//
// The race detector cannot see mapped memory, so under the build tags race and
// bftree_yield, and on systems without mappings, the memory comes from the Go heap.
package offheap

// Region is a stretch of memory, aligned to at least 8 bytes.
type Region struct {
	Bytes   []byte
	mapping []byte
}
