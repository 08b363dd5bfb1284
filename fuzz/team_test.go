package fuzz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

const teamSize = 4

// progress is the number of writes that each writer of a team has made.
type progress [teamSize]int

// team is a set of writers with fixed scripts. Their keys alternate, so they share
// leaves but no key, and a store's contents tell how far each writer had come.
type team struct {
	scripts [teamSize][]workload.Write
	states  [teamSize][]model.Contents // states[w][n] is writer w's records after n writes
}

func teamKey(writer, number int) []byte { return append(workload.Numbered(nil, number), byte(writer)) }

func newTeam(seed uint64, writes int) *team {
	g, tm := workload.NewGenerator(seed), new(team)
	for writer := range teamSize {
		tm.states[writer] = []model.Contents{nil}
		for n := range writes {
			// Each write puts its own number in a value, so no state comes twice. Half
			// go to two hot keys, where a replay that stops too early shows.
			size := workload.Pick(g, 20, 300, 900, 1500, 1500, 5000)
			w := workload.Put(teamKey(writer, g.IntN(workload.Pick(g, 2, 80))), workload.Numbered(g.Payload(size), n))
			if g.OneIn(3) {
				w.Method = workload.Pick(g, workload.ByApply, workload.ByUpdate, workload.ByCommit)
				for range 1 + g.IntN(8) {
					extra := model.Edit{Key: teamKey(writer, g.IntN(80)), Value: workload.Pick(g, nil, g.Bytes(700), g.Bytes(1400), g.Bytes(2500))}
					if w.Method != workload.ByApply {
						extra.Bucket = workload.Pick(g, g.Spaces...)
					}
					w.Edits = slices.Insert(w.Edits, 0, extra)
				}
			}
			tm.scripts[writer] = append(tm.scripts[writer], w)
			tm.states[writer] = append(tm.states[writer], tm.states[writer][n].After(w.Made()...))
		}
	}
	return tm
}

// locate returns how far each writer had come, which must be from least to most.
func (tm *team) locate(tree *bftree.Tree, least, most progress) (at progress, err error) {
	found, err := workload.ReadContents(tree, nil)
	if err != nil {
		return at, err
	}
	var shares [teamSize]model.Contents
	for writer := range shares {
		shares[writer] = model.Contents{}
	}
	for bucket, records := range found {
		for _, r := range records {
			share := shares[int(r.Key[len(r.Key)-1])%teamSize]
			share[bucket] = append(share[bucket], r)
		}
	}
	for writer, share := range shares {
		at[writer] = slices.IndexFunc(tm.states[writer], share.Equal)
		if at[writer] < least[writer] || at[writer] > most[writer] {
			return at, fmt.Errorf("writer %d is at write %d (-1 is none), want %d to %d; against the first: %s",
				writer, at[writer], least[writer], most[writer], share.Difference(tm.states[writer][least[writer]]))
		}
	}
	return at, tree.Check(context.Background())
}

// ledger follows a team at work.
type ledger struct {
	mu       sync.Mutex
	started  progress
	returned progress
	durable  progress
	// changed, if set, runs under mu after each change.
	changed func()
}

func newLedger(from progress) *ledger { return &ledger{started: from, returned: from} }

func (l *ledger) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	if l.changed != nil {
		l.changed()
	}
}

func (p progress) union(other progress) progress {
	for writer := range p {
		p[writer] = max(p[writer], other[writer])
	}
	return p
}

// work runs the rest of the scripts.
func (tm *team) work(tree *bftree.Tree, durability bftree.Durability, l *ledger) error {
	var writers sync.WaitGroup
	var errs [teamSize]error
	from := l.returned
	for writer, script := range tm.scripts {
		writers.Go(func() {
			for n := from[writer]; n < len(script) && errs[writer] == nil; n++ {
				l.update(func() { l.started[writer] = n + 1 })
				if errs[writer] = script[n].Run(tree); errs[writer] != nil {
					return
				}
				l.update(func() {
					if l.returned[writer] = n + 1; durability == bftree.SyncLog {
						l.durable[writer] = n + 1
					}
				})
				errs[writer] = maintain(tree, l, writer, n)
			}
		})
	}
	writers.Wait()
	return errors.Join(errs[:]...)
}

// settle runs a call that makes every write before it durable.
func (l *ledger) settle(call func() error) error {
	var covered progress
	l.update(func() { covered = l.returned })
	err := call()
	if err == nil {
		l.update(func() { l.durable = l.durable.union(covered) })
	}
	return err
}

// maintain runs after a writer's write n. Now and then it syncs, checkpoints or compacts.
func maintain(tree *bftree.Tree, l *ledger, writer, n int) error {
	switch (n*teamSize + writer) % 101 {
	case 20, 45, 95:
		return l.settle(tree.Sync)
	case 30, 61:
		return l.settle(tree.Checkpoint)
	case 83:
		return tree.Compact(context.Background())
	}
	return nil
}
