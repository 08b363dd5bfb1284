package world

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// A diskFault is how the disk misbehaves in one life.
type diskFault string

const (
	noFault     diskFault = "a sound disk"
	failedReads diskFault = "reads that fail once"
	badSector   diskFault = "a sector that always fails"
	fullDisk    diskFault = "a full disk"
)

// A crashKind is how a process ends.
type crashKind string

const (
	powerCut crashKind = "power cuts"
	kill     crashKind = "kills"
)

// maxCrashes bounds the crashes of a life, since each costs a recovery.
const maxCrashes = 3

// A crash is what the disk would hold after one. The life goes on, so that it can have several.
type crash struct {
	disk *simdisk.Disk
	call *history.Call
}

// faults is what the clients of a life do to it.
type faults struct {
	kind         diskFault
	closing      atomic.Bool
	failedWrites atomic.Int32

	mu struct {
		sync.Mutex
		crashes []crash
		// The next crash comes just before the change to the disk at which countdown reaches zero.
		countdown int
		next      crashKind
	}
}

// draw chooses the disk's fault. The last life has none that lasts, since it is to end with a Compact.
func (f *faults) draw(g *workload.Generator, last bool) {
	f.kind = workload.Pick(g, noFault, noFault, noFault, failedReads, badSector, fullDisk)
	if last && f.kind != failedReads {
		f.kind = noFault
	}
}

func (f *faults) takeCrashes() []crash {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.mu.crashes
}

// crash arranges for a crash soon.
func (c *client) crash() {
	f := &c.faults
	f.mu.Lock()
	defer f.mu.Unlock()
	if !c.plan.inMemory && len(f.mu.crashes) < maxCrashes && f.mu.countdown == 0 {
		f.mu.countdown, f.mu.next = 1+c.g.IntN(workload.Pick(c.g, 4, 40)), workload.Pick(c.g, powerCut, powerCut, kill)
	}
}

// beforeDiskCall makes each call of the disk a switch point, and a place for a crash.
func (l *life) beforeDiskCall(call simdisk.Call) {
	l.Point(sched.Step{Verb: "asks the disk to " + string(call.Op), Noun: call.Name})
	if !call.Op.Mutates() {
		return
	}
	f := &l.faults
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.mu.countdown == 1 {
		f.mu.crashes = append(f.mu.crashes, l.crashNow(f.mu.next))
	}
	f.mu.countdown = max(f.mu.countdown-1, 0)
}

func (l *life) crashNow(kind crashKind) crash {
	image := l.disk.PowerCut
	if kind == kill {
		image = l.disk.Kill
	}
	now := l.Stamp()
	return crash{image(), &history.Call{Client: "the machine", Name: string(kind), Kind: history.Crash, Start: now, End: now}}
}

// storeFile is the name that the disk has for the store's file.
const storeFile = "/store/bftree.db"

// harmDisk brings on the life's fault, or ends it if the disk is full.
func (c *client) harmDisk() {
	switch c.faults.kind {
	case failedReads:
		left := 1 + c.g.IntN(10)
		c.disk.FailMatching(func(call simdisk.Call) bool {
			if call.Op == simdisk.OpRead {
				left--
			}
			return call.Op == simdisk.OpRead && left == 0
		})
	case badSector:
		const headers = 2 * vfs.PageSize
		c.disk.SpoilNextRead(storeFile, headers)
	case fullDisk:
		c.disk.SetCapacity(workload.Pick(c.g, simdisk.Unlimited, c.disk.Used()+c.g.Int64N(32<<10)))
	case noFault:
	}
}

// healDisk ends the disk's fault, once the clients have ended. Only a full disk may have stopped the store.
func (l *life) healDisk() {
	if l.faults.kind != fullDisk {
		l.faults.kind = noFault
		l.faults.failedWrites.Store(0)
	}
	l.disk.Heal()
	l.disk.SetCapacity(simdisk.Unlimited)
}

// openWithBadSector opens a copy of a closed store whose bad sector is still there.
func (l *life) openWithBadSector() {
	if l.faults.kind != badSector {
		return
	}
	spoilt := l.newLife(l.disk.Kill())
	defer spoilt.unmount()
	spoilt.disk.CopyBadSector(l.disk)
	tree, err := bftree.Open(spoilt.dir(), spoilt.options)
	if err != nil {
		l.root.find(report.BadSector, "Open: %v", err)
		return
	}
	spoilt.healDisk()
	if err := tree.Close(); err != nil {
		l.root.find(report.Errors, "Close on a disk that has been mended: %v", err)
	}
}

// jumpClock sets the wall clock forward or back.
func (c *client) jumpClock() {
	by := time.Duration(c.g.Int64N(int64(workload.Pick(c.g, 10*time.Millisecond, time.Second))))
	to := c.Now().Add(workload.Pick(c.g, by, by, -by))
	if to.Before(c.opened) {
		to = c.opened
	}
	c.SetWall(to)
	c.clockJumps = append(c.clockJumps, c.Stamp())
	c.Note(jumping(to))
	c.reach("clock jumps")
}

// jumping describes a jump of the clock.
type jumping time.Time

func (j jumping) String() string {
	return "has set the clock to " + time.Time(j).Format(time.StampMicro)
}
