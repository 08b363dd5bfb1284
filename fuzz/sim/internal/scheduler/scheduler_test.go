//go:build !race

package scheduler_test

import (
	"strings"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/scheduler"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

var step = sched.Step{Verb: "works"}

// lostUpdates runs two goroutines that add to a counter with a switch point between the load and the store.
func lostUpdates(seed report.Seed) int {
	const each = 200
	s, counter := scheduler.New(report.Request{Seed: seed}), 0
	add := func() {
		for range each {
			loaded := counter
			s.Point(step)
			counter = loaded + 1
		}
	}
	s.Run(func() {
		s.Go(add)
		add()
	})
	return 2*each - counter
}

func TestSeedFixesTheSchedule(t *testing.T) {
	outcomes := map[int]bool{}
	for seed := range report.Seed(100) {
		lost := lostUpdates(seed)
		outcomes[lost] = true
		if again := lostUpdates(seed); again != lost {
			t.Fatalf("seed %d loses %d updates, and then %d", seed, lost, again)
		}
	}
	if !outcomes[0] || len(outcomes) < 3 {
		t.Errorf("100 seeds give only these numbers of lost updates: %v", outcomes)
	}
}

func TestRunThatCannotGoOn(t *testing.T) {
	for _, c := range []struct {
		name, want string
		main       func(*scheduler.Scheduler)
	}{
		{"a deadlock", "every goroutine waits", func(s *scheduler.Scheduler) { s.Park(sched.Wait{Step: step}) }},
		{"a deadlock beside a timer", "every goroutine waits", func(s *scheduler.Scheduler) {
			for {
				s.Sleep(time.Second)
			}
		}},
		{"a livelock", "steps without an end", func(s *scheduler.Scheduler) {
			for {
				s.Point(step)
			}
		}},
		{"a panic", "on purpose", func(*scheduler.Scheduler) { panic("on purpose") }},
	} {
		s := scheduler.New(report.Request{})
		if failure := s.Run(func() { c.main(s) }); failure == nil || !strings.Contains(failure.Text, c.want) {
			t.Errorf("%s gives %v, want %q", c.name, failure, c.want)
		}
	}
}

func TestWaitForASleeperIsAStall(t *testing.T) {
	s, object := scheduler.New(report.Request{}), new(int)
	var sleeper, waiter report.Step
	s.Run(func() {
		s.Go(func() {
			s.Sleep(time.Minute)
			sleeper = s.TakeStalls()[0]
			s.Wake(object)
		})
		s.Park(sched.Wait{Step: step, Objects: [2]sched.Object{object}})
		waiter = s.TakeStalls()[0]
	})
	if sleeper != 0 || waiter == 0 {
		t.Errorf("the sleeper has stalled at step %d, and the waiter at %d", sleeper, waiter)
	}
}
