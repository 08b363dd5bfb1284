//go:build bftree_yield

package lock_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/lock"
)

// panicOf returns the text of the panic of run, or "".
func panicOf(run func()) (text string) {
	defer func() {
		if cause := recover(); cause != nil {
			text = fmt.Sprint(cause)
		}
	}()
	run()
	return ""
}

// nest waits for a lock of rank Inner while it holds one of rank Outer.
func nest[Outer, Inner lock.Rank]() {
	var outer lock.Mutex[Outer]
	var inner lock.RWMutex[Inner]
	outer.Lock()
	defer outer.Unlock()
	inner.RLock()
	defer inner.RUnlock()
}

func TestOrder(t *testing.T) {
	for _, c := range []struct {
		name, want string
		run        func()
	}{
		{"in order", "", nest[lock.Checkpoint, lock.Structure]},
		{"a rank that nests", "", nest[lock.Latch, lock.Latch]},
		{"an inversion", "holds Structure waits for Latch", nest[lock.Structure, lock.Latch]},
		{"one rank twice", "holds Reader waits for Reader", nest[lock.Reader, lock.Reader]},
		{"two ranks of one depth", "holds Spill waits for TierWorker", nest[lock.Spill, lock.TierWorker]},
	} {
		if got := panicOf(c.run); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: the panic is %q, want %q", c.name, got, c.want)
		}
	}
}

func TestTriedLockIsHeld(t *testing.T) {
	var pager lock.Mutex[lock.Pager]
	var structure lock.Mutex[lock.Structure]
	var reader lock.Mutex[lock.Reader]
	structure.Lock()
	if !pager.TryLock() {
		t.Fatal("a free lock cannot be tried against the order")
	}
	structure.Unlock()
	if got := panicOf(reader.Lock); !strings.Contains(got, "holds Pager waits for Reader") {
		t.Errorf("the panic is %q", got)
	}
	pager.Unlock()
	if got := panicOf(reader.Lock); got != "" {
		t.Errorf("with no lock held: %s", got)
	}
}
