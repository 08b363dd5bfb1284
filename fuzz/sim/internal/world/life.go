package world

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/scheduler"
	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// A life is a store from its Open to its Close.
type life struct {
	*world
	disk    *simdisk.Disk
	unmount func()
	options *bftree.Options
	tree    *bftree.Tree
	faults  faults
	// opened is when the first contents had been read. The wall clock is never set back before that,
	// or keys that had expired then could come back.
	opened time.Time
	// Open has started the goroutines between these marks.
	beforeOpen, afterOpen scheduler.Mark

	root    *client // which takes over the calls of all others
	history history.History
}

func (w *world) newLife(disk *simdisk.Disk) *life {
	l := &life{world: w, disk: disk, unmount: vfs.Mount(disk.Root(), disk)}
	l.root = &client{life: l, name: "root", g: w.g}
	l.options = w.g.Options(disk.Root())
	l.options.InMemory = w.plan.inMemory
	l.options.Tuning.CheckpointLogSize = workload.Pick[int64](w.g, 0, 0, 8<<10, 64<<10)
	ablate.Of(l.options).SpillAtOnce = w.g.OneIn(2)
	l.options.Compress = w.plan.compress && !w.g.OneIn(4)
	l.history.Synced = l.options.Durability == bftree.SyncLog
	disk.Observe(l.beforeDiskCall)
	return l
}

func (l *life) dir() string { return filepath.Join(l.disk.Root(), "store") }

// open opens the store and reads all of it. What it finds is the first state of this life, and
// also the result of recovery, which is a call of the life before.
func (l *life) open(recovery *history.Call) bool {
	c := l.root
	l.SetWall(l.Stamp().Highest)
	call := c.begin("Open", history.Other)
	l.beforeOpen = l.Mark()
	tree, err := bftree.Open(l.dir(), l.options)
	l.afterOpen = l.Mark()
	if !c.end(call, err) {
		l.unmount()
		return false
	}
	l.tree = tree
	first := c.audit()
	l.opened, l.history.Initial = l.Now(), model.Contents{}
	for _, effect := range first.Effects {
		if read := effect.Read; read.Detail == history.Number {
			l.history.Overcount += read.Count - len(l.history.Initial[read.Bucket])
		} else {
			l.history.Initial[read.Bucket] = read.Found
		}
	}
	recovery.Effects, recovery.ReadBy = first.Effects, first.End
	return true
}

// live runs the clients, and checks what each crash would have left. It returns the next life, opened,
// unless this is the last.
func (l *life) live(number int, last bool) *life {
	c := l.root
	l.faults.draw(l.g, last)
	clients, calls := workload.Pick(l.g, 2, 3, 3, 4, 4, 5, 8, 12), workload.Pick(l.g, 10, 30, 60)
	calls = min(calls, 250/clients)
	l.describe("life %d: %d clients do %d things each, with %s; %s", number, clients, calls, l.faults.kind, workload.Describe(l.options))
	if number == 1 {
		c.fill()
	}
	l.runClients(clients, calls, !last && l.g.OneIn(3))

	// A store may be closed while its disk still fails.
	if l.faults.kind != noFault && !last && l.g.OneIn(2) {
		c.close()
		l.openWithBadSector()
	}
	l.healDisk()
	if !l.faults.closing.Load() {
		c.audit()
	}
	if last {
		l.checkWaste()
	}
	l.end()
	return l.recoverCrashes(last)
}

func (l *life) runClients(count, calls int, closeEarly bool) {
	actions := drawActions(l.g)
	var group sched.Group
	clients := make([]*client, count)
	for i := range clients {
		c := l.root.newClient(fmt.Sprintf("client %d", i+1))
		clients[i] = c
		group.Go(func() {
			l.Name(c.name)
			for done := 0; done < calls && !c.sawClosed; done++ {
				workload.Pick(c.g, actions...).do(c)
				if closeEarly && i == 0 && done == calls/2 {
					c.closeEarly()
				}
			}
			c.closeOldReaders()
		})
	}
	group.Wait()
	for _, c := range clients {
		l.root.adopt(c)
	}
}

// end closes the store, and checks that it has let go of its files.
func (l *life) end() {
	l.root.close()
	if l.tree != nil {
		l.count(l.tree.Stats())
	}
	l.unmount()
	if open := l.disk.Counts().OpenHandles; open != 0 {
		l.root.find(report.Waste, "%d files are open after Close", open)
	}
}

// recoverCrashes opens what each crash of this life would have left, and what Close has left. One of
// those stores goes on as the next life.
func (l *life) recoverCrashes(last bool) (next *life) {
	crashes := l.faults.takeCrashes()
	if !last {
		crashes = append(crashes, l.crashNow(workload.Pick(l.g, powerCut, kill)))
		chosen, final := l.g.IntN(len(crashes)), len(crashes)-1
		crashes[chosen], crashes[final] = crashes[final], crashes[chosen]
	}
	for i, crash := range crashes {
		recovered := l.newLife(crash.disk)
		l.root.calls = append(l.root.calls, crash.call)
		l.root.reach(crash.call.Name)
		opened := recovered.open(crash.call)
		if opened && !last && i == len(crashes)-1 {
			return recovered
		}
		if opened {
			recovered.end()
		}
		l.root.findings = append(l.root.findings, recovered.root.findings...)
	}
	return nil
}
