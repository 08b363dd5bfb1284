package tree_test

import (
	"bytes"
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
)

// The holder of a leaf may wait for the id of its right neighbour. Were that neighbour evicted
// meanwhile, the id could go to a leaf whose holder waits for the first one.
func TestTheRightNeighbourOfALatchedLeafKeepsItsID(t *testing.T) {
	succeed := func(err error) {
		t.Helper()
		enginetest.Must(t, err)
	}
	f := enginetest.New(t, enginetest.Options{IndexMemory: 1})
	f.Fill(100, 1000)

	tr, loads := f.Tree, 0
	var span record.Span
	for key := enginetest.Key(0); len(key) > 0; key = bytes.Clone(span.High) {
		var left, right leaf.Leaf
		succeed(tr.Latch(&left, key, leaf.Exclusive))
		if tr.Locate(key, &span); len(span.High) > 0 {
			if _, stub := tr.Root().Find(span.High); stub != nil {
				loads++
			}
			succeed(tr.Latch(&right, span.High, leaf.Exclusive))
			right.Unlatch()
			var pager sync.WaitGroup
			pager.Go(f.Tidy)
			pager.Wait()
			if id, stub := tr.Root().Find(span.High); stub != nil || id != right.ID {
				t.Errorf("the leaf at %q was evicted beside a latched leaf", span.High)
			}
		}
		left.Unlatch()
		f.Tidy()
	}
	if loads == 0 {
		t.Error("no neighbour had to be loaded")
	}
}
