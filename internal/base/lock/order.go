//go:build bftree_yield

package lock

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/gobftree/go-bftree/internal/base/sched"
)

// WillWait checks the order before a wait for a lock that is no Mutex, such as a latch.
func WillWait[R Rank]() {
	name, depth := nameOf[R](), depthOf[R]()
	for h := heldLocks(); h != nil; h = h.earlier {
		if h.depth > depth || h.depth == depth && (h.name != name || !nests[R]()) {
			panic(fmt.Sprintf("lock: a goroutine that holds %s waits for %s, against the order in package lock", h.name, name))
		}
	}
	sched.Point(sched.Step{Verb: "locks", Noun: name})
}

// Took records that the goroutine holds such a lock.
func Took[R Rank]() {
	setHeldLocks(&held{name: nameOf[R](), depth: depthOf[R](), earlier: heldLocks()})
}

// Released undoes Took.
func Released[R Rank]() {
	name := nameOf[R]()
	setHeldLocks(heldLocks().without(name))
	sched.Point(sched.Step{Verb: "has unlocked", Noun: name})
}

func nameOf[R Rank]() string   { return reflect.TypeFor[R]().Name() }
func depthOf[R Rank]() uintptr { return reflect.TypeFor[R]().Size() }

// nests reports whether a goroutine may wait for a lock of rank R while it holds another of that rank.
func nests[R Rank]() bool {
	switch Rank(*new(R)).(type) {
	case Intent, Latch, LogLane:
		return true
	default:
		return false
	}
}

// held is a list of the locks that a goroutine holds, the latest first. It never changes.
type held struct {
	_       []string // what a profiler takes for the goroutine's labels: none
	name    string
	depth   uintptr
	earlier *held
}

// without returns the list without its latest lock of that name.
func (h *held) without(name string) *held {
	switch {
	case h == nil:
		return nil
	case h.name == name:
		return h.earlier
	default:
		return &held{name: h.name, depth: h.depth, earlier: h.earlier.without(name)}
	}
}

// Go has no storage for each goroutine, apart from the pointer to its profiling labels. The runtime
// keeps these two functions because widely used libraries link to them. A new goroutine inherits
// that pointer, and so stays inside the locks that were held when it was started. A checked build
// must not use pprof.Do or pprof.SetGoroutineLabels.

func heldLocks() *held     { return (*held)(getLabels()) }
func setHeldLocks(h *held) { setLabels(unsafe.Pointer(h)) }

//go:linkname getLabels runtime/pprof.runtime_getProfLabel
func getLabels() unsafe.Pointer

//go:linkname setLabels runtime/pprof.runtime_setProfLabel
func setLabels(unsafe.Pointer)
