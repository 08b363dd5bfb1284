//go:build !linux || race || bftree_yield

package offheap

// UseHugePages does nothing here.
func (Region) UseHugePages() {}

// Discard does nothing here, for want of a way to zero pages that are in use.
func (Region) Discard() {}

// Release does nothing here.
func (Region) Release(_, _ int) {}
