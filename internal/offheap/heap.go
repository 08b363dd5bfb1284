//go:build race || !(unix || windows)

package offheap

// Alloc returns a region of size bytes.
func Alloc(size int) (Region, error) {
	bytes := make([]byte, size)
	return Region{Bytes: bytes, mapping: bytes}, nil
}

// Free releases the region, which must not be used again.
func (Region) Free() error { return nil }
