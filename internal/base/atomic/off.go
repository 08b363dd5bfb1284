//go:build !bftree_yield

package atomic

import "sync/atomic"

type (
	// Bool is an atomic boolean.
	Bool = atomic.Bool
	// Int32 is an atomic int32.
	Int32 = atomic.Int32
	// Int64 is an atomic int64.
	Int64 = atomic.Int64
	// Uint32 is an atomic uint32.
	Uint32 = atomic.Uint32
	// Uint64 is an atomic uint64.
	Uint64 = atomic.Uint64
	// Pointer is an atomic *T.
	Pointer[T any] = atomic.Pointer[T]
)
