package values_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/internal/values"
)

// A save that fails may still commit. The next dictionary has the same id, and may be shorter.
func TestDictionaryReplacesFailedSave(t *testing.T) {
	f := enginetest.New(t, enginetest.Options{})
	m, _ := f.Store.Layers()
	s := store.PartsOf(f.Store)
	stale := append([]byte(keyspace.Dictionaries), 1, 1, 30)
	enginetest.Must(t, s.Engine.Install(record.Op{Kind: record.Put, Key: stale, Value: []byte("stale")}))
	for i := range 400 {
		s.Codec.Sample(fmt.Appendf(nil, `{"id":%d,"name":"somebody","address":"a long street in town","score":%x}`, i, i*i*7919))
	}
	if enginetest.Must(t, m.Train()); !s.Codec.HasDictionary() {
		t.Fatal("no dictionary was trained")
	}
	if _, err := s.Engine.Live().Stat(stale); !errors.Is(err, fault.ErrNotFound) {
		t.Fatalf("a part of the failed save gives %v, want ErrNotFound", err)
	}
}

func TestRemovalEndsWhenClockStepsBack(t *testing.T) {
	m, _ := enginetest.New(t, enginetest.Options{}).Store.Layers()
	enginetest.Must(t, m.Apply(record.Ops{}.Append(values.ExpiringPut([]byte("key"), nil, time.Now().Add(time.Hour))), false))
	done := make(chan error, 1)
	go func() { done <- m.RemoveDue(t.Context(), time.Now().Add(2*time.Hour)) }()
	select {
	case err := <-done:
		enginetest.Must(t, err)
	case <-time.After(30 * time.Second):
		t.Fatal("the removal spins until the clock has caught up")
	}
}
