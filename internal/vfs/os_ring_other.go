//go:build !linux

package vfs

import "github.com/gobftree/go-bftree/iouring"

// withRings only passes on the reason why there is no ring.
func withRings(*plainPages, PageOptions) (PageFile, error) {
	_, err := iouring.New(iouring.Config{})
	return nil, err
}
