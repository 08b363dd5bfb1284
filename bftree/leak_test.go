package bftree

import (
	"errors"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/store"
)

// No damage to a file can leak a slot, so this test reaches inside to plant one.
func TestCheckAccountsForEverySlot(t *testing.T) {
	for finding, plant := range map[string]func(*space.Map){
		"at offset 200704: 1 slots are neither in use nor free": func(m *space.Map) { m.Commit(space.One(50), 0) },
		"at offset 8192: 1 slots are both in use and free":      func(m *space.Map) { m.Release(space.One(3), 0, 0) },
		"at offset 12288: 1 slots are both in use and free":     func(m *space.Map) { m.Release(space.One(4), 0, 0) },
	} {
		tree, err := Open("", &Options{InMemory: true})
		if err != nil {
			t.Fatal(err)
		}
		err = tree.BulkLoad(func(yield func(key, value []byte) bool) { yield([]byte("key"), make([]byte, 3000)) })
		if err = errors.Join(err, tree.Check(t.Context())); err != nil {
			t.Fatal(err)
		}
		plant(store.PartsOf(tree.store).File.Slots)
		if err := tree.Check(t.Context()); !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), finding) {
			t.Errorf("got %v, want %q", err, finding)
		}
		if err := tree.Close(); err != nil {
			t.Error(err)
		}
	}
}
