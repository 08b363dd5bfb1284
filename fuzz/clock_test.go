package fuzz

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// passTicks advances the fake clock, and lets the store do what is due.
func passTicks(ticks int) {
	time.Sleep(time.Until(workload.InTicks(time.Now(), ticks)))
	synctest.Wait()
}

// atTime runs test under a fake clock that starts at a time.
func atTime(t *testing.T, start time.Time, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(start))
		test(t)
	})
}

// onFakeClock makes a test of forSeeds run under the fake clock.
func onFakeClock(test func(*testing.T, uint64)) func(*testing.T, uint64) {
	return func(t *testing.T, seed uint64) { synctest.Test(t, func(t *testing.T) { test(t, seed) }) }
}

// clockedGenerator is NewGenerator for a test under the fake clock.
func clockedGenerator(seed uint64) *workload.Generator {
	g := workload.NewGenerator(seed)
	g.Now = time.Now
	return g
}

// unexpired returns what is left of each state by now.
func unexpired(states []model.Contents) (left []model.Contents) {
	for _, c := range states {
		left = append(left, c.Unexpired(time.Now()))
	}
	return left
}

// hasDeadlines reports whether c has a key that will expire during the run.
func hasDeadlines(c model.Contents) bool {
	for _, m := range c {
		if slices.ContainsFunc(m, func(r *model.Record) bool { return !r.Expires.IsZero() && r.Expires.Before(workload.FarAhead) }) {
			return true
		}
	}
	return false
}

var (
	stepExpiring = step{"an expiring write", func(s *session) error {
		bucket := workload.Pick(s.Generator, s.Spaces...)
		return s.write(s.Expiring(s.state[bucket]).In(bucket))
	}}
	// The checkpoint writes the removals under NoLog too.
	stepPassTime = step{"expiry", func(s *session) error {
		passTicks(1)
		s.state = s.state.Unexpired(time.Now())
		return s.settle(s.tree.Checkpoint())
	}}
)

func (d *differential) putExpiring() { d.write(d.Expiring(d.model())) }

// passTime leaves the contents of a transaction alone, since that keeps the clock of its start.
func (d *differential) passTime() {
	if passTicks(1); d.tx == nil {
		d.contents = d.contents.Unexpired(time.Now())
	}
	_, err := workload.Identify(d.target(), d.contents)
	must(d.t, err)
	must(d.t, workload.AuditCounts(d.target(), d.contents))
}

// expireSome makes sure that a key expires under a snapshot.
func (d *differential) expireSome() {
	d.putExpiring()
	d.takeSnapshot()
	d.passTime()
	d.dropSnapshot()
}
