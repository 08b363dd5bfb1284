package tree_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/store"
)

// The holder of a leaf may wait for the id of its right neighbour. Were that neighbour evicted
// meanwhile, the id could go to a leaf whose holder waits for the first one.
func TestTheRightNeighbourOfALatchedLeafKeepsItsID(t *testing.T) {
	succeed := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	s, err := store.Open("", store.Config{
		CacheSize: 1 << 20, CopyOnAccessShare: 0.1, InMemory: true, Logger: slog.New(slog.DiscardHandler),
		Off: ablate.Switches{Fanout: 4, IndexMemory: 1},
	})
	succeed(err)
	defer func() { succeed(s.Close()) }()
	for i := range 100 {
		succeed(s.Engine.Install(record.Op{Kind: record.Put, Key: fmt.Appendf(nil, "%03d", i), Value: make([]byte, 1000)}, false))
	}

	tr, loads := s.Engine.Tree, 0
	var span record.Span
	for key := []byte("000"); len(key) > 0; key = bytes.Clone(span.High) {
		var left, right tree.Leaf
		succeed(tr.Latch(&left, key, tree.Exclusive))
		if tr.Locate(key, &span); len(span.High) > 0 {
			if _, stub := tr.Root().Find(span.High); stub != nil {
				loads++
			}
			succeed(tr.Latch(&right, span.High, tree.Exclusive))
			right.Unlatch(tree.Exclusive)
			var pager sync.WaitGroup
			pager.Go(tr.AfterUnlatch)
			pager.Wait()
			if id, stub := tr.Root().Find(span.High); stub != nil || id != right.ID {
				t.Errorf("the leaf at %q was evicted beside a latched leaf", span.High)
			}
		}
		tr.Finish(&left, tree.Exclusive)
	}
	if loads == 0 {
		t.Error("no neighbour had to be loaded")
	}
}
