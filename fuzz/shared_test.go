package fuzz

import (
	"errors"
	"fmt"
	"runtime"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// A sharedReader is a store opened beside a team, and how far that had come for it.
type sharedReader struct {
	*bftree.Tree
	at progress
}

// openShared opens a reader, which must have every write that was durable before.
func (tm *team) openShared(dir string, options *bftree.Options, durable progress, started func() progress) (*sharedReader, error) {
	options.ReadOnly, options.Shared = true, true
	tree, err := bftree.Open(dir, options)
	if err != nil {
		return nil, fmt.Errorf("failed shared Open: %w", err)
	}
	at, err := tm.locate(tree, durable, started())
	if err != nil {
		return nil, errors.Join(err, tree.Close())
	}
	return &sharedReader{tree, at}, nil
}

// closeShared checks that a reader still shows its moment.
func (tm *team) closeShared(r *sharedReader) error {
	_, err := tm.locate(r.Tree, r.at, r.at)
	return errors.Join(err, r.Close())
}

// TestSharedReadersUnderWriters opens readers while a team writes, checkpoints, compacts, and
// closes and opens the store. Even seeds use real files.
func TestSharedReadersUnderWriters(t *testing.T) {
	var suite tally
	forSeeds(t, sized(6, 2), func(t *testing.T, seed uint64) {
		g, root := workload.NewGenerator(seed), t.TempDir()
		if seed%2 == 1 {
			disk := simdisk.New(seed)
			disk.Observe(func(simdisk.Call) { runtime.Gosched() })
			t.Cleanup(mount(disk))
			root = disk.Root()
		}
		const lives, writesEach = 3, 50
		tm, l, drawn := newTeam(seed, lives*writesEach), newLedger(progress{}), g.Fork(seed<<8)
		must(t, auditDir(storeDir(root), g.Options(root), nil))
		write := func() error {
			for life := 1; life <= lives; life++ {
				part, options := *tm, g.Options(root)
				for writer, script := range tm.scripts {
					part.scripts[writer] = script[:life*writesEach]
				}
				tree, err := bftree.Open(storeDir(root), options)
				if err == nil {
					err = errors.Join(part.work(tree, options.Durability, l), l.settle(tree.Close))
				}
				if err != nil {
					return err
				}
			}
			return nil
		}
		var readers []*sharedReader
		read := func() error {
			var durable progress
			l.update(func() { durable = l.durable })
			r, err := tm.openShared(storeDir(root), drawn.Options(root), durable, func() (started progress) {
				l.update(func() { started = l.started })
				return started
			})
			if suite.add("reader", 1); err != nil || len(readers) < 4 {
				readers = append(readers, r)
				return err
			}
			i := 1 + drawn.IntN(len(readers)-1) // The first stays to the end.
			r, readers[i] = readers[i], r
			return tm.closeShared(r)
		}
		must(t, alongside([]func() error{write}, read))
		for _, r := range readers {
			must(t, tm.closeShared(r))
		}
	})
	wantReached(t, suite.totals(), "reader")
}
