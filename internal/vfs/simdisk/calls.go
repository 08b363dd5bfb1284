package simdisk

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"slices"
)

// Op is a kind of call.
type Op string

// The calls. A batch is one OpRead or OpWrite. Close is not a call: it cannot fail
// and changes nothing on the disk.
const (
	OpOpen     Op = "open"
	OpLock     Op = "lock"
	OpList     Op = "list"
	OpStat     Op = "stat"
	OpSize     Op = "size"
	OpRead     Op = "read"
	OpCreate   Op = "create"
	OpMkdir    Op = "mkdir"
	OpRemove   Op = "remove"
	OpSyncDir  Op = "syncdir"
	OpWrite    Op = "write"
	OpTruncate Op = "truncate"
	OpSync     Op = "sync"
)

// Mutates reports whether the call can change what a crash leaves.
func (op Op) Mutates() bool {
	return op != OpOpen && op != OpLock && op != OpList && op != OpStat && op != OpSize && op != OpRead
}

// Call is one call on a disk or its files.
type Call struct {
	Op   Op
	Name string // with slashes, and without the disk's Root
}

func (c Call) String() string { return string(c.Op) + " " + c.Name }

func (c Call) wrap(err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	return &fs.PathError{Op: string(c.Op), Path: c.Name, Err: err}
}

// Counts is what a disk has been asked to do.
type Counts struct {
	Calls        int
	Mutations    int // calls whose Op mutates
	Writes       int // each request of a batch counts
	BytesWritten int64
	OpenHandles  int // files not yet closed
}

// Counts returns the totals since the disk was made.
func (d *Disk) Counts() Counts {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts
}

// Observe has observer run before each call, on the caller's goroutine. It may
// take images of the disk.
func (d *Disk) Observe(observer func(Call)) { d.observer.Store(&observer) }

// ErrInjected is the cause of each failure that Fail or FailMatching arranges.
var ErrInjected = errors.New("simulated I/O error")

// Outage says how long a failure lasts.
type Outage uint8

// The outages.
const (
	Once Outage = iota
	UntilHealed
)

type failurePlan struct {
	at     int // the value of Counts.Calls that fails; zero for none
	outage Outage
	match  func(Call) bool // nil for none
	failed []Call
}

// Fail makes the nth call from now fail, counting from 1. A failed write is short.
// A failed sync drops some of the unsynced data for good, as Linux does: reads
// still show it, but no later sync will save it.
func (d *Disk) Fail(n int, outage Outage) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.plan = failurePlan{at: d.counts.Calls + n, outage: outage}
}

// FailMatching makes each call fail for which match returns true, until Heal. The
// disk is locked while match runs.
func (d *Disk) FailMatching(match func(Call) bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.plan = failurePlan{match: match}
}

// Failed returns the calls that were made to fail since Fail or FailMatching.
func (d *Disk) Failed() []Call {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.plan.failed)
}

// Heal cancels Fail, FailMatching and SpoilNextRead, and returns the first call that failed, if any.
func (d *Disk) Heal() (first Call, failed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	failed = len(d.plan.failed) > 0
	if failed {
		first = d.plan.failed[0]
	}
	d.plan.at, d.plan.outage, d.plan.match = 0, Once, nil
	d.bad = badSector{}
	return first, failed
}

// Unlimited is the capacity of a new disk.
const Unlimited = math.MaxInt64

// SetCapacity bounds Used. A write that would pass the bound is short, and its
// error matches syscall.ENOSPC.
func (d *Disk) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// Used returns the bytes in written sectors. Holes take no room.
func (d *Disk) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.usedLocked()
}

func (d *Disk) usedLocked() (bytes int64) {
	for _, node := range d.files {
		bytes += node.visible.written * SectorSize
	}
	return bytes
}

// begin announces and counts a call, and reports whether it is to fail. It returns
// with the mutex held.
func (d *Disk) begin(call Call) (failing bool) {
	if observer := d.observer.Load(); observer != nil {
		(*observer)(call)
	}
	d.mu.Lock()
	d.counts.Calls++
	if call.Op.Mutates() {
		d.counts.Mutations++
	}
	plan := &d.plan
	failing = d.counts.Calls == plan.at ||
		len(plan.failed) > 0 && plan.outage == UntilHealed ||
		plan.match != nil && plan.match(call)
	if failing {
		plan.failed = append(plan.failed, call)
	}
	return failing
}

// do runs a call that has no effect when it fails.
func (d *Disk) do(call Call, effect func() error) error {
	failing := d.begin(call)
	defer d.mu.Unlock()
	if failing {
		return call.wrap(ErrInjected)
	}
	return call.wrap(effect())
}
