package bftree

import (
	"errors"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/space"
)

// No damage to a file can leak a slot, so this test reaches inside to plant one.
func TestCheckAccountsForEverySlot(t *testing.T) {
	leak := func(m *space.Map) { m.Commit(space.One(50), 0) }
	lose := func(m *space.Map) { m.Release(space.One(1), 0, 0) }
	for finding, plant := range map[string]func(*Tree){
		"leaves at offset 200704: 1 slots are neither in use nor free": func(t *Tree) { leak(&t.store.Leaves.Space) },
		"values at offset 200704: 1 slots are neither in use nor free": func(t *Tree) { leak(&t.store.Values.Space) },
		"leaves at offset 0: 1 slots are both in use and free":         func(t *Tree) { lose(&t.store.Leaves.Space) },
		"values at offset 0: 1 slots are both in use and free":         func(t *Tree) { lose(&t.store.Values.Space) },
	} {
		tree, err := Open("", &Options{InMemory: true})
		if err != nil {
			t.Fatal(err)
		}
		err = tree.BulkLoad(func(yield func(key, value []byte) bool) { yield([]byte("key"), make([]byte, 3000)) })
		if err = errors.Join(err, tree.Check(t.Context())); err != nil {
			t.Fatal(err)
		}
		plant(tree)
		if err := tree.Check(t.Context()); !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), finding) {
			t.Errorf("got %v, want %q", err, finding)
		}
		if err := tree.Close(); err != nil {
			t.Error(err)
		}
	}
}
