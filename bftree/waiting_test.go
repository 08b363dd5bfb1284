package bftree_test

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// In these tests, a call that waits when it should not hangs until go test's timeout.

// A hold stops a disk's calls of one kind until it is released.
type hold struct {
	calls   atomic.Int64
	reached chan struct{} // closed by the first call
	release func()
}

func holdCalls(t *testing.T, disk *simdisk.Disk, op simdisk.Op) *hold {
	released := make(chan struct{})
	h := &hold{reached: make(chan struct{}), release: sync.OnceFunc(func() { close(released) })}
	t.Cleanup(h.release)
	disk.Observe(func(call simdisk.Call) {
		if call.Op == op {
			if h.calls.Add(1) == 1 {
				close(h.reached)
			}
			<-released
		}
	})
	return h
}

func TestNobodyWaitsForABatchThatIsHeldUp(t *testing.T) {
	for name, c := range map[string]struct {
		durability bftree.Durability
		held       simdisk.Op
	}{
		"half installed": {bftree.NoLog, simdisk.OpWrite},
		"in its sync":    {bftree.SyncLog, simdisk.OpSync},
	} {
		t.Run(name, func(t *testing.T) {
			dir, disk := simulatedDir(t)
			s := openSubject(t, dir, bftree.Options{Durability: c.durability})
			s.load(1000, 100)
			var slow bftree.Batch
			before, after := s.want, slices.Clone(s.want)
			for i := 0; i < 1000; i += 10 {
				value := valueOf(-i, 50)
				if i == 500 {
					value = valueOf(-i, 100_000)
				}
				slow.Put(keyOf(i), value)
				after.Put(keyOf(i), value)
			}
			earlier, h, done := s.snapshot(), holdCalls(t, disk, c.held), make(chan error, 1)
			go func() { done <- s.Apply(&slow) }()
			<-h.reached

			// A commit shows before it is installed, and before it is durable.
			s.want = after
			during := s.snapshot()
			verifyRecords(t, before, earlier)
			verifyRecords(t, after, s)
			verifyRecords(t, after, during)
			require(t, s.View(func(tx *bftree.Tx) error { verifyRecords(t, after, tx); return nil }))
			if c.durability == bftree.NoLog { // Otherwise a write needs the sync too.
				s.want = slices.Clone(after)
				var disjoint bftree.Batch
				for _, i := range []int{1, 499, 501, 999} {
					disjoint.Put(keyOf(i), nil)
					s.expect(keyOf(i), nil)
				}
				require(t, s.Apply(&disjoint))
				s.put(keyOf(502), nil)
			}
			if len(done) > 0 {
				t.Error("the batch was not held up")
			}
			h.release()
			require(t, <-done)
			verifyRecords(t, after, during)
			s.verify()
		})
	}
}

func TestAColdGetInAFullCacheDoesNotWaitForABatch(t *testing.T) {
	const count = 6000
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		opts.Tuning.PromotionRate = 1
		dir, disk := simulatedDir(t)
		s := openSubject(t, dir, opts)
		s.load(count, 200)
		s.reopen(opts)
		var slow bftree.Batch // It is larger than the cache, so it must merge leaves.
		for i := range count / 2 {
			slow.Put(keyOf(i), valueOf(-i, 200))
			s.expect(keyOf(i), valueOf(-i, 200))
		}
		h, done := holdCalls(t, disk, simdisk.OpWrite), make(chan error, 1)
		go func() { done <- s.Apply(&slow) }()
		<-h.reached
		reads := s.leafReads(func() {
			for i := count/2 + 100; i < count; i++ {
				verifyKey(t, s.want, s, keyOf(i))
			}
		})
		if reads == 0 || len(done) > 0 {
			t.Errorf("the Gets read %d leaves, and %d batches ended meanwhile", reads, len(done))
		}
		h.release()
		require(t, <-done)
		s.verify()
	})
}

func TestCommitsShareSyncs(t *testing.T) {
	const workers = 16
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{})
	s.put([]byte("a"), nil)
	h, done := holdCalls(t, disk, simdisk.OpSync), make(chan error, workers)
	for i := range workers {
		go func() {
			done <- s.Update(func(tx *bftree.Tx) error { return errors.Join(errorOf(tx.Has(keyOf(i))), tx.Put(keyOf(i), nil)) })
		}()
	}
	for committed := int64(0); committed < workers && len(done) == 0; runtime.Gosched() {
		var err error
		committed, err = s.Count(keyRange(0, workers))
		require(t, err)
	}
	if len(done) > 0 {
		t.Error("an Update returned before its sync")
	}
	h.release()
	for range workers {
		require(t, <-done)
	}
	if syncs := h.calls.Load(); syncs > 2 {
		t.Errorf("%d commits took %d syncs, want the one that was held and one more", workers, syncs)
	}
}
