package commit

import (
	"testing"
	"testing/synctest"
	"time"
)

func reserveKeys(q *Queue, keys string) *Reservation {
	r := q.Reserve()
	r.Cover(&intentOn(keys, "").Reads)
	return r
}

// waitsFor reports whether call returns only once r has ended. It ends r.
func waitsFor(r *Reservation, call func()) bool {
	done := make(chan struct{}, 1)
	go func() { call(); done <- struct{}{} }()
	synctest.Wait()
	waited := len(done) == 0
	r.End()
	<-done
	return waited
}

func TestWhoWaitsForAReservation(t *testing.T) {
	write := func(keys string) *Intent { return intentOn("", keys) }
	for name, c := range map[string]struct {
		call  func(q *Queue, earlier, own *Reservation)
		waits bool
	}{
		"a writer of its key":     {func(q *Queue, _, _ *Reservation) { q.AwaitReservations(&write("a").Writes, nil) }, true},
		"a writer of another key": {func(q *Queue, _, _ *Reservation) { q.AwaitReservations(&write("b").Writes, nil) }, false},
		"its holder":              {func(q *Queue, _, own *Reservation) { q.AwaitReservations(&write("a").Writes, own) }, false},
		"an earlier holder":       {func(q *Queue, earlier, _ *Reservation) { q.AwaitReservations(&write("a").Writes, earlier) }, false},
		"a later holder":          {func(q *Queue, _, _ *Reservation) { q.AwaitReservations(&write("a").Writes, reserveKeys(q, "b")) }, true},
		"a later reservation":     {func(q *Queue, _, _ *Reservation) { reserveKeys(q, "ab") }, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q := new(Queue)
				earlier, r := reserveKeys(q, "z"), reserveKeys(q, "a")
				if got := waitsFor(r, func() { c.call(q, earlier, r) }); got != c.waits {
					t.Errorf("waited: %v", got)
				}
			})
		})
	}
}

func TestAReservationEndsWithItsLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var q Queue
		r, key := reserveKeys(&q, "a"), []byte("a")
		expired := r.During(time.Second, func() { time.Sleep(time.Second - 1) })
		if time.Sleep(time.Hour); expired || !q.Blocks(key) || q.Blocks([]byte("b")) {
			t.Fatalf("after work within the lease, expired: %v, blocks: %v", expired, q.Blocks(key))
		}

		// The holder's own code writes the key, and so waits for the holder.
		began := time.Now()
		expired = r.During(time.Second, func() { q.AwaitReservations(&intentOn("", "a").Writes, nil) })
		if !expired || q.Blocks(key) || time.Since(began) != time.Second {
			t.Errorf("after %v, expired: %v, blocks: %v", time.Since(began), expired, q.Blocks(key))
		}
		r.End()
		(*Reservation)(nil).End()
	})
}
