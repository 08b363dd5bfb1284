package commit

import (
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/record"
)

// intentOn returns an intent whose keys are single letters.
func intentOn(reads, writes string) *Intent {
	i := new(Intent)
	for _, key := range []byte(reads) {
		i.Reads.AddKey([]byte{key})
	}
	for _, key := range []byte(writes) {
		i.Writes.Add(record.Op{Kind: record.Put, Key: []byte{key}})
	}
	return i
}

// await ends a wait. It passes each stalled commit to install, as package txn would.
func await(q *Queue, wait Wait, install func() error) error {
	for stalled := wait.NextStalled(); stalled != nil; stalled = wait.NextStalled() {
		if err := install(); err != nil {
			q.Stall(stalled)
			return err
		}
		q.Release(stalled)
	}
	return nil
}

func acquire(q *Queue, i *Intent, install func() error) error {
	err := await(q, q.Enqueue(i), install)
	if err != nil {
		q.Release(i)
	}
	return err
}

func mustAcquire(t *testing.T, q *Queue, i *Intent) *Intent {
	t.Helper()
	if err := acquire(q, i, nil); err != nil {
		t.Fatal(err)
	}
	return i
}

// enqueue returns once i is in the queue, and has had many chances to be acquired. The
// channel receives the result of acquire.
func enqueue(q *Queue, i *Intent) chan error {
	acquired := make(chan error, 1)
	go func() { acquired <- acquire(q, i, nil) }()
	for !slices.Contains(q.intents.load(), i) {
		runtime.Gosched()
	}
	for range 100 {
		runtime.Gosched()
	}
	return acquired
}

func TestAnIntentWaitsOnlyForAConflict(t *testing.T) {
	deleteAll := new(Intent)
	deleteAll.Writes.Add(record.Op{Kind: record.DeleteRange})
	for name, c := range map[string]struct {
		first, second *Intent
		waits         bool
	}{
		"two writes":         {intentOn("", "ab"), intentOn("", "bc"), true},
		"a write and a read": {intentOn("", "a"), intentOn("a", "b"), true},
		"a read and a write": {intentOn("a", "b"), intentOn("", "a"), true},
		"a range delete":     {deleteAll, intentOn("a", ""), true},
		"behind a barrier":   {&Intent{Barrier: true}, intentOn("", "a"), true},
		"a barrier":          {intentOn("", "a"), &Intent{Barrier: true}, true},
		"two reads":          {intentOn("a", "b"), intentOn("a", "c"), false},
		"interleaved keys":   {intentOn("", "ac"), intentOn("", "bd"), false},
	} {
		t.Run(name, func(t *testing.T) {
			// Whoever waits for a stalled commit resumes it, which shows the wait.
			var q Queue
			waited := false
			q.Stall(mustAcquire(t, &q, c.first))
			if err := acquire(&q, c.second, func() error { waited = true; return nil }); err != nil || waited != c.waits {
				t.Errorf("waited: %v, with %v", waited, err)
			}
		})
	}
}

func TestIntentsAreAcquiredInOrderOfArrival(t *testing.T) {
	var q Queue
	// The last conflicts only with the second, which is itself waiting.
	intents := []*Intent{mustAcquire(t, &q, intentOn("a", "")), intentOn("", "a"), intentOn("a", "")}
	waiting := []chan error{enqueue(&q, intents[1]), enqueue(&q, intents[2])}
	for turn, acquired := range waiting {
		if slices.ContainsFunc(waiting[turn:], func(c chan error) bool { return len(c) > 0 }) {
			t.Fatalf("an intent passed intent %d", turn)
		}
		q.Release(intents[turn])
		if err := <-acquired; err != nil {
			t.Fatal(err)
		}
	}
}

func TestAnIntentBlocksItsKeysAndShowsFromPublishToRelease(t *testing.T) {
	var q Queue
	i := intentOn("r", "w")
	check := func(blocks bool, overlays int) {
		t.Helper()
		if q.Blocks([]byte("r")) != blocks || q.Blocks([]byte("w")) != blocks || q.Blocks([]byte("s")) || len(q.Overlays()) != overlays {
			t.Errorf("want blocking: %v, with %d overlays", blocks, overlays)
		}
	}
	check(false, 0)
	mustAcquire(t, &q, i)
	check(true, 0)
	q.Publish(i)
	check(true, 1)
	seen := q.OverlaysAt(func() {})
	q.Release(i)
	if check(false, 0); len(seen) != 1 || seen[0] != &i.Writes {
		t.Error("a reader's overlays changed under it")
	}
}

func TestAStalledCommitShowsUntilItIsResumed(t *testing.T) {
	var q Queue
	stalled, failure := mustAcquire(t, &q, intentOn("", "a")), errors.New("no read")
	q.Publish(stalled)
	resumes := 0
	q.Stall(stalled)
	install := func() error {
		if resumes++; resumes <= 2 {
			return failure
		}
		return nil
	}
	drain := func() error { return await(&q, q.InProgress(), install) }
	for _, err := range []error{acquire(&q, intentOn("", "ab"), install), drain()} {
		if !errors.Is(err, failure) || len(q.Overlays()) != 1 || !q.Blocks([]byte("a")) || q.Blocks([]byte("b")) {
			t.Fatalf("after a failed resume: %v, with %d overlays", err, len(q.Overlays()))
		}
	}
	if err := errors.Join(drain(), drain()); err != nil || resumes != 3 || q.Overlays() != nil || q.Blocks([]byte("a")) {
		t.Errorf("after %d resumes: %v, with %d overlays", resumes, err, len(q.Overlays()))
	}
}
