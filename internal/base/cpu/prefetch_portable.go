//go:build !(amd64 || arm64) || purego

package cpu

// Prefetch is only a hint, and does nothing here.
func Prefetch[T any]([]T) {}

// PrefetchOne is Prefetch of what a pointer points to.
func PrefetchOne[T any](*T) {}
