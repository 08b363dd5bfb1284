package txn_test

import (
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/txn"
)

// A save that fails may still commit. The next dictionary has the same id, and may be shorter.
func TestDictionaryReplacesFailedSave(t *testing.T) {
	s, err := store.Open("", store.Config{InMemory: true, CacheSize: 1 << 20, Logger: slog.New(slog.DiscardHandler), CopyOnAccessShare: 0.1})
	check(t, err)
	defer func() { check(t, s.Close()) }()
	stale := append([]byte(keyspace.Dictionaries), 1, 1, 30)
	check(t, s.Engine.Install(record.Op{Kind: record.Put, Key: stale, Value: []byte("stale")}, false))
	for i := range 400 {
		s.Engine.Codec.Sample(fmt.Appendf(nil, `{"id":%d,"name":"somebody","address":"a long street in town","score":%x}`, i, i*i*7919))
	}
	if check(t, s.Transactions.Train()); !s.Engine.Codec.HasDictionary() {
		t.Fatal("no dictionary was trained")
	}
	if _, err := s.Engine.Live().Stat(stale); !errors.Is(err, fault.ErrNotFound) {
		t.Fatalf("a part of the failed save gives %v, want ErrNotFound", err)
	}
}

func TestRemovalEndsWhenClockStepsBack(t *testing.T) {
	m := openInMemory(t).Transactions
	check(t, m.Apply(record.Ops{}.Append(txn.ExpiringPut([]byte("key"), nil, time.Now().Add(time.Hour))), false))
	done := make(chan error, 1)
	go func() { done <- m.RemoveDue(t.Context(), time.Now().Add(2*time.Hour)) }()
	select {
	case err := <-done:
		check(t, err)
	case <-time.After(30 * time.Second):
		t.Fatal("the removal spins until the clock has caught up")
	}
}
