//go:build !bftree_yield

// Package yield marks the places where one goroutine hands over to another.
// Under the bftree_yield build tag it gives up the processor there at random, so
// that tests reach rare interleavings on few cores.
package yield

// Point does nothing in an ordinary build.
func Point() {}
