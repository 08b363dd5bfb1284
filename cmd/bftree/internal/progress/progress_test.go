package progress

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// frames runs a bar for a while on a simulated clock, and returns what it drew.
func frames(t *testing.T, columns int, length time.Duration, poll func() Status) []string {
	t.Helper()
	var screen strings.Builder
	synctest.Test(t, func(*testing.T) {
		stop := Start(Terminal{Out: &screen, Columns: func() int { return columns }}, "load", poll)
		time.Sleep(length + interval/2)
		stop()
	})
	return strings.FieldsFunc(screen.String(), func(r rune) bool { return r == '\r' })
}

func tenthEachPoll() func() Status {
	status := Status{Total: 10, Detail: "7 records"}
	return func() Status {
		status.Done++
		return status
	}
}

func TestBarAdvancesAndIsErased(t *testing.T) {
	drawn := frames(t, 80, 2*time.Second, tenthEachPoll())
	for i, want := range map[int]string{
		0:              "load [=======>                ] 30%  0s  7 records",
		len(drawn) - 2: "load [=======================>] 99%  2s  7 records",
		len(drawn) - 1: "",
	} {
		if got := strings.TrimRight(drawn[i], " "); got != want {
			t.Errorf("frame %d is %q, want %q", i, got, want)
		}
	}
}

func TestBarWithoutTotalMovesAndFits(t *testing.T) {
	drawn := frames(t, 20, time.Second, func() Status { return Status{} })
	if drawn[0] == drawn[1] || len(drawn[0]) != 19 || strings.Contains(drawn[0], "%") {
		t.Errorf("frames are %q", drawn)
	}
}

func TestNoBarForQuickWorkOrBehindAPager(t *testing.T) {
	quick := frames(t, 80, interval, tenthEachPoll())
	stalled := frames(t, 80, time.Minute, func() Status { return Status{Done: 1, Total: 10} })
	if len(quick)+len(stalled) > 0 {
		t.Errorf("drew %q and %q", quick, stalled)
	}
}
