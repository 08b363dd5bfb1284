package wal

import (
	"encoding/binary"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func TestConcurrentRecordsReplayInTheOrderOfTheirPositions(t *testing.T) {
	const writers, each = 8, 3000
	c := configOn(t, vfs.NewMemory())
	c.FlushEvery = time.Millisecond
	l := create(t, c)
	positions := make([]Position, writers*each)
	filler := make([]byte, laneSize)
	var group sync.WaitGroup
	for writer := range writers {
		group.Go(func() {
			for id := writer; id < len(positions); id += writers {
				size := id % 300
				if id%1001 == 0 {
					size = len(filler)
				}
				var err error
				positions[id], err = l.Append(binary.AppendUvarint(nil, uint64(id)), filler[:size])
				if err == nil && id%997 == 0 {
					_, err = l.Rotate()
				} else if err == nil && id%499 == 0 {
					err = l.Wait(positions[id])
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	must(t, l.Close())

	records, _, err := replay(c, 1)
	if err != nil || len(records) != len(positions) {
		t.Fatalf("%d records and error %v, want %d", len(records), err, len(positions))
	}
	var last Position
	for _, record := range records {
		id, _ := binary.Uvarint(record)
		if positions[id] <= last {
			t.Fatalf("position %d follows %d", positions[id], last)
		}
		last = positions[id]
	}
}

func TestWaitersShareASync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		l := create(t, configOn(t, disk))
		var syncs atomic.Int32
		release := make(chan struct{})
		disk.Observe(func(call simdisk.Call) {
			if call.Op == simdisk.OpSync {
				syncs.Add(1)
				<-release
			}
		})
		var done atomic.Int32
		for range 64 {
			go func() {
				if position, err := appendPut(l); err == nil && l.Wait(position) == nil {
					done.Add(1)
				}
			}()
			synctest.Wait()
		}
		if done.Load() != 0 {
			t.Error("Wait returned before the sync did")
		}
		close(release)
		synctest.Wait()
		must(t, l.Close())
		if done.Load() != 64 || syncs.Load() != 2 {
			t.Fatalf("%d writers took %d syncs, want 64 and 2", done.Load(), syncs.Load())
		}
	})
}

// The appends run inside each sync, so any wait for it would never end.
func TestAppendsFlowDuringSyncAndRotate(t *testing.T) {
	disk := simdisk.New(1)
	c := configOn(t, disk)
	l := create(t, c)
	var want [][]byte
	overflow := func() {
		for range 3 * maxLanes {
			want = append(want, zeros[:])
			_, err := l.Append(zeros[:])
			must(t, err)
		}
	}
	overflow()
	disk.Observe(func(call simdisk.Call) {
		if call.Op == simdisk.OpSync || call.Op == simdisk.OpSyncDir {
			overflow()
		}
	})
	must(t, l.Sync())
	_, err := l.Rotate()
	disk.Observe(func(simdisk.Call) {})
	must(t, errors.Join(err, l.Close()))
	wantRecords(t, c, 1, want)
}

func TestBackgroundFlushIsDurableAndIdleWhenClean(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		c := configOn(t, disk)
		c.FlushEvery = 10 * time.Millisecond
		l := create(t, c)
		position, err := appendPut(l)
		must(t, err)
		time.Sleep(c.FlushEvery)
		synctest.Wait()
		calls := disk.Counts().Calls
		time.Sleep(time.Second)
		must(t, errors.Join(l.Wait(position), l.Close()))
		if extra := disk.Counts().Calls - calls; extra != 0 {
			t.Fatalf("%d calls after the first flush, want none", extra)
		}
	})
}

func TestEachRecordIsFlushedWithinTheInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := configOn(t, simdisk.New(1))
		c.FlushEvery = 10 * time.Millisecond
		l := create(t, c)
		var checks sync.WaitGroup
		for i := range 100 {
			position, err := l.Append(make([]byte, []int{10, 10, laneSize}[i%3]))
			must(t, err)
			checks.Go(func() {
				if time.Sleep(c.FlushEvery + time.Microsecond); !l.isDurable(position) {
					t.Errorf("record %d is not durable", i)
				}
			})
			time.Sleep(time.Duration(i%7) * 4 * time.Millisecond)
		}
		checks.Wait()
		must(t, l.Close())
	})
}

func TestBackgroundFailureSticks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		c := configOn(t, disk)
		c.FlushEvery = 10 * time.Millisecond
		l := create(t, c)
		disk.SetCapacity(disk.Used())
		position, err := l.Append(zeros[:])
		must(t, err)
		time.Sleep(time.Second)
		disk.SetCapacity(simdisk.Unlimited)

		calls := disk.Counts().Calls
		_, appendErr := appendPut(l)
		_, rotateErr := l.Rotate()
		for i, err := range []error{l.Err(), appendErr, rotateErr, l.Wait(position), l.Sync(), l.Close()} {
			if !errors.Is(err, syscall.ENOSPC) {
				t.Errorf("call %d: got %v, want ENOSPC", i, err)
			}
		}
		if disk.Counts().Calls != calls {
			t.Error("the log was used after its failure")
		}
		wantRecords(t, c, 1, nil)
	})
}

func TestCloseKeepsEveryAppendThatItDidNotRefuse(t *testing.T) {
	c := configOn(t, vfs.NewMemory())
	l := create(t, c)
	var accepted atomic.Uint64
	var group sync.WaitGroup
	for writer := range 4 {
		group.Go(func() {
			position, err := appendPut(l)
			for ; err == nil; position, err = appendPut(l) {
				accepted.Add(1)
				runtime.Gosched()
				if writer%2 == 0 && l.Wait(position) != nil {
					t.Error("an accepted record did not become durable")
				}
			}
			if !errors.Is(err, fault.ErrClosed) {
				t.Errorf("got %v, want ErrClosed", err)
			}
		})
	}
	for accepted.Load() < 1000 {
		runtime.Gosched()
	}
	must(t, l.Close())
	group.Wait()
	if _, tail, err := replay(c, 1); err != nil || tail.Records() != accepted.Load() {
		t.Fatalf("%d records and error %v, want %d", tail.Records(), err, accepted.Load())
	}
	_, rotateErr := l.Rotate()
	for i, err := range []error{rotateErr, l.Sync(), l.RemoveBefore(1), l.Close()} {
		if !errors.Is(err, fault.ErrClosed) {
			t.Errorf("call %d: got %v, want ErrClosed", i, err)
		}
	}
}

func TestABusyWriterDoesNotStarveRotate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		l := create(t, configOn(t, disk))
		disk.Observe(func(call simdisk.Call) {
			if call.Op == simdisk.OpSync {
				time.Sleep(time.Millisecond)
			}
		})
		var commits atomic.Int32
		go func() {
			for commits.Add(1) < 100 {
				if position, err := appendPut(l); err != nil || l.Wait(position) != nil {
					return
				}
			}
		}()
		synctest.Wait()
		n, err := l.Rotate()
		if count := commits.Load(); n != 2 || count > 6 {
			t.Errorf("Rotate gave log %d after %d commits", n, count)
		}
		must(t, errors.Join(err, l.Close()))
	})
}
