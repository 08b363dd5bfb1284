package engine_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/mapping"
)

func TestCheckFindsSlotsThatAreMiscounted(t *testing.T) {
	for finding, plant := range map[string]func(*enginetest.Fixture){
		"neither in use nor free": func(f *enginetest.Fixture) {
			f.File.Slots.Commit(space.One(f.File.Slots.FirstFree()), f.Cuts.Epoch())
		},
		"both in use and free": func(f *enginetest.Fixture) {
			f.WithLeaf(0, func(l *leaf.Leaf) { f.File.Slots.Release(space.One(l.Disk().Slot), 0, f.Cuts.Epoch()) })
		},
		"used twice": func(f *enginetest.Fixture) {
			var first mapping.Leaf
			f.WithLeaf(0, func(l *leaf.Leaf) { first = l.Disk() })
			f.WithLeaf(199, func(l *leaf.Leaf) { l.Entry.Leaf = first })
		},
	} {
		f := enginetest.Cold(t, 200, enginetest.Options{})
		f.Verify()
		plant(f)
		if err := f.Check(); !errors.Is(err, fault.ErrCorrupt) || !strings.Contains(err.Error(), finding) {
			t.Errorf("want %q, got %v", finding, err)
		}
	}
}
