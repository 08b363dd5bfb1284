//go:build bftree_yield

package atomic

import (
	"sync/atomic"

	"github.com/gobftree/go-bftree/internal/base/sched"
)

func beforeLoad()   { sched.Point(sched.Step{Verb: "loads"}) }
func beforeChange() { sched.Point(sched.Step{Verb: "stores"}) }
func afterStore()   { sched.Point(sched.Step{Verb: "has stored"}) }

type (
	// Bool is an atomic boolean.
	Bool = cell[bool, atomic.Bool, *atomic.Bool]
	// Int32 is an atomic int32.
	Int32 = integer[int32, atomic.Int32, *atomic.Int32]
	// Int64 is an atomic int64.
	Int64 = integer[int64, atomic.Int64, *atomic.Int64]
	// Uint32 is an atomic uint32.
	Uint32 = integer[uint32, atomic.Uint32, *atomic.Uint32]
	// Uint64 is an atomic uint64.
	Uint64 = integer[uint64, atomic.Uint64, *atomic.Uint64]
	// Pointer is an atomic *T.
	Pointer[T any] = cell[*T, atomic.Pointer[T], *atomic.Pointer[T]]
)

// A cell wraps Real, a type of package sync/atomic that holds a T. P is a pointer to Real.
type cell[T, Real any, P cellMethods[T, Real]] struct{ real Real }

type cellMethods[T, Real any] interface {
	*Real
	Load() T
	Store(T)
	Swap(T) T
	CompareAndSwap(old, next T) bool
}

func (c *cell[T, Real, P]) Load() T {
	beforeLoad()
	return P(&c.real).Load()
}

func (c *cell[T, Real, P]) Store(value T) {
	beforeChange()
	P(&c.real).Store(value)
	afterStore()
}

func (c *cell[T, Real, P]) Swap(value T) T {
	beforeChange()
	defer afterStore()
	return P(&c.real).Swap(value)
}

func (c *cell[T, Real, P]) CompareAndSwap(old, next T) bool {
	beforeChange()
	defer afterStore()
	return P(&c.real).CompareAndSwap(old, next)
}

type integer[T, Real any, P integerMethods[T, Real]] struct{ cell[T, Real, P] }

type integerMethods[T, Real any] interface {
	cellMethods[T, Real]
	Add(T) T
	And(T) T
	Or(T) T
}

func (i *integer[T, Real, P]) Add(delta T) T {
	beforeChange()
	return P(&i.real).Add(delta)
}

func (i *integer[T, Real, P]) And(mask T) T {
	beforeChange()
	return P(&i.real).And(mask)
}

func (i *integer[T, Real, P]) Or(mask T) T {
	beforeChange()
	return P(&i.real).Or(mask)
}
