package life_test

import (
	"testing"

	"github.com/gobftree/go-bftree/internal/base/life"
)

func TestALimitSignalsFromItsSizeOn(t *testing.T) {
	wake := make(chan struct{}, 1)
	limit := life.NewLimit(wake)
	check := func(size int64, want bool) {
		t.Helper()
		limit.Observe(size)
		limit.Observe(size) // It does not block on a signal that nobody has taken.
		if signalled := len(wake) > 0; signalled != want || limit.Reached(size) != want {
			t.Fatalf("at %d bytes, signalled: %v, reached: %v; want %v", size, signalled, limit.Reached(size), want)
		}
		if want {
			<-wake
		}
	}
	check(1<<60, false)
	limit.Set(100)
	check(99, false)
	check(100, true)
	check(101, true)
	limit.Set(200)
	check(101, false)
}
