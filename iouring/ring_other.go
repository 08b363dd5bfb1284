//go:build !linux

package iouring

import (
	"errors"
	"fmt"
	"runtime"
)

// Ring exists only on Linux.
type Ring struct{}

// New returns an error that matches errors.ErrUnsupported.
func New(Config) (*Ring, error) {
	return nil, fmt.Errorf("io_uring: %w on %s", errors.ErrUnsupported, runtime.GOOS)
}
