//go:build (amd64 || arm64) && !purego

package cpu

// Prefetch starts loading the cache lines that data lies in. It reads nothing, so
// the memory may be changing or even unmapped.
//
//go:noescape
func Prefetch(data []byte)
