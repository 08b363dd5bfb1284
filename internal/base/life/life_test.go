package life_test

import (
	"bytes"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/life"
)

func want(t *testing.T, got, target error) {
	t.Helper()
	if !errors.Is(got, target) {
		t.Errorf("got the error %v, want %v", got, target)
	}
}

func TestCloseWaitsForTheLastCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate, closed := life.NewGate(), make(chan error, 1)
		want(t, errors.Join(gate.Enter(), gate.Enter()), nil)
		go func() { closed <- gate.Close() }()
		for range 2 {
			if synctest.Wait(); len(closed) > 0 || !gate.Closed() {
				t.Fatalf("during a call, Close has returned: %v, and has begun: %v", len(closed) > 0, gate.Closed())
			}
			want(t, gate.Enter(), fault.ErrClosed)
			gate.Leave()
		}
		want(t, <-closed, nil)
		want(t, gate.Close(), fault.ErrClosed)
	})
}

func TestTheFirstFailureIsFinalAndLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	guard := life.NewGuard(slog.New(slog.NewTextHandler(&log, nil)))
	first := errors.New("first")
	want(t, guard.Err(), nil)
	want(t, guard.Fail(first), first)
	want(t, guard.Fail(errors.New("second")), first)
	want(t, guard.Refusal(), first)
	want(t, guard.Enter(), nil) // Reads go on.
	if text := log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, "first") {
		t.Errorf("logged %q", text)
	}
}

func TestASuspensionEndsButAFailureOutranksIt(t *testing.T) {
	guard := life.NewGuard(slog.New(slog.DiscardHandler))
	suspension, failure := errors.New("suspended"), errors.New("failed")
	guard.Suspend(suspension)
	want(t, guard.Refusal(), suspension)
	want(t, guard.Err(), nil)
	guard.Resume()
	want(t, guard.Refusal(), nil)

	guard.Suspend(suspension)
	want(t, guard.Fail(failure), failure)
	want(t, guard.Refusal(), failure)
	guard.Resume()
	want(t, guard.Refusal(), failure)
}
