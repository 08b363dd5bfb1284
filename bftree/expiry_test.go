package bftree_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
)

func inFakeTime(t *testing.T, opts bftree.Options, test func(*testing.T, *subject)) {
	synctest.Test(t, func(t *testing.T) { test(t, newSubject(t, opts)) })
}

// putFor puts a key that lives for a time. The test takes it out of the model.
func (s *subject) putFor(key, value []byte, life time.Duration) {
	s.t.Helper()
	require(s.t, s.PutExpiring(key, value, time.Now().Add(life)))
	s.expect(key, value)
}

func TestAKeyIsAbsentToEveryCallFromItsDeadlineOn(t *testing.T) {
	inFakeTime(t, bftree.Options{}, func(t *testing.T, s *subject) {
		s.put(keyOf(0), nil)
		// Their records stay for a moment longer, since removals come at intervals.
		const life = time.Millisecond
		for _, size := range []int{0, 7, largeValue} {
			s.putFor(keyOf(size+1), valueOf(1, size), life)
		}
		require(t, s.Bucket("b").PutExpiring(keyOf(1), nil, time.Now().Add(life)))
		time.Sleep(life - 1)
		if info, err := s.Stat(keyOf(8)); info.Size != 7 || !info.Expires.Equal(time.Now().Add(1)) || err != nil {
			t.Errorf("Stat = %+v, %v", info, err)
		}
		s.verify()

		time.Sleep(time.Nanosecond)
		s.want = recordsOf(string(keyOf(0)), "")
		s.verify()
		wantError(t, errorOf(s.Get(keyOf(1))), bftree.ErrNotFound)
		wantError(t, errorOf(s.Stat(keyOf(8))), bftree.ErrNotFound)
		has, errHas := s.Has(keyOf(8))
		count, errCount := s.Count(bftree.Range{})
		names, errBuckets := s.Buckets()
		values, errMany := s.GetMany([][]byte{keyOf(8)})
		stale, errStale := s.CompareAndSwap(keyOf(8), valueOf(1, 7), []byte("x"))
		fresh, errFresh := s.CompareAndSwap(keyOf(8), nil, []byte("x"))
		require(t, errors.Join(errHas, errCount, errBuckets, errMany, errStale, errFresh))
		if has || count != 1 || len(names) > 0 || values[0] != nil || stale || !fresh || s.Stats().Expired > 0 {
			t.Errorf("Has %v, Count %d, Buckets %q, GetMany %q, swaps %v and %v, removed %d", has, count, names, values, stale, fresh, s.Stats().Expired)
		}
	})
}

func TestALaterWriteDecidesTheDeadline(t *testing.T) {
	inFakeTime(t, bftree.Options{}, func(t *testing.T, s *subject) {
		for i := range 4 {
			s.putFor(keyOf(i), nil, time.Minute)
		}
		s.put(keyOf(0), nil)
		s.putFor(keyOf(1), nil, time.Hour)
		require(t, s.PutExpiring(keyOf(2), nil, time.Time{}))
		s.putFor(keyOf(3), nil, -time.Hour)
		s.want.Delete(keyOf(3))
		s.verify()
		time.Sleep(2 * time.Minute)
		if s.verify(); s.Stats().Expired != 1 {
			t.Errorf("%d keys were removed, want 1", s.Stats().Expired)
		}
	})
}

func TestASnapshotOrATransactionKeepsTheClockOfItsStart(t *testing.T) {
	inFakeTime(t, bftree.Options{}, func(t *testing.T, s *subject) {
		s.putFor(keyOf(1), valueOf(1, largeValue), time.Second)
		snapshot, tx := s.snapshot(), s.begin()
		defer snapshot.Close()
		time.Sleep(time.Minute)
		verifyRecords(t, s.want, snapshot)
		verifyRecords(t, s.want, tx)
		if count, err := snapshot.Count(bftree.Range{}); count != 1 || err != nil || s.Stats().Expired != 1 {
			t.Errorf("the snapshot counts %d keys, and the store has removed %d: %v", count, s.Stats().Expired, err)
		}
	})
}

func TestBatchesTransactionsAndBucketsTakeDeadlines(t *testing.T) {
	inFakeTime(t, bftree.Options{Compress: true}, func(t *testing.T, s *subject) {
		at, value := time.Now().Add(time.Second), valueOf(1, 500)
		var writes bftree.Batch
		writes.PutExpiring(keyOf(1), value, at)
		require(t, s.Apply(&writes))
		require(t, s.Update(func(tx *bftree.Tx) error {
			require(t, errors.Join(tx.PutExpiring(keyOf(2), value, at), tx.Bucket("b").PutExpiring(keyOf(3), value, at)))
			require(t, tx.PutExpiring(keyOf(4), value, time.Now()))
			if count, err := tx.Count(bftree.Range{}); count != 2 || err != nil {
				t.Errorf("the transaction counts %d keys: %v", count, err)
			}
			verifyRecords(t, recordsOf(string(keyOf(1)), string(value), string(keyOf(2)), string(value)), tx)
			return nil
		}))
		if info, err := s.Bucket("b").Stat(keyOf(3)); info.Size != len(value) || !info.Expires.Equal(at) || err != nil {
			t.Errorf("Stat = %+v, %v", info, err)
		}
		time.Sleep(2 * time.Second)
		if s.verify(); s.Stats().Expired != 4 {
			t.Errorf("%d keys were removed", s.Stats().Expired)
		}
	})
}

func TestDeadlinesSurviveACrashAndACopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, disk := simulatedDir(t)
		s := openSubject(t, dir, bftree.Options{})
		s.putFor(keyOf(1), nil, time.Hour)
		require(t, s.Checkpoint())
		s.putFor(keyOf(2), valueOf(2, largeValue), time.Hour)

		backup, _ := simulatedDir(t)
		require(t, s.Backup(t.Context(), backup))
		var stream bytes.Buffer
		snapshot := s.snapshot()
		require(t, errors.Join(errorOf(snapshot.WriteTo(&stream)), snapshot.Close()))
		copies := []*subject{
			openSubject(t, mountDir(t, disk.PowerCut()), bftree.Options{}),
			openSubject(t, backup, bftree.Options{}),
			openFileSubject(t, fileWith(t, stream.Bytes()), bftree.Options{IO: bftree.IOSyscall}),
		}
		for _, c := range copies {
			verifyRecords(t, s.want, c)
		}
		time.Sleep(time.Hour + time.Second)
		for i, c := range copies {
			if c.verify(); c.Stats().Expired != 2 {
				t.Errorf("copy %d has removed %d keys", i, c.Stats().Expired)
			}
		}
	})
}

func TestAStreamOfShortLivedKeysLevelsOff(t *testing.T) {
	inFakeTime(t, bftree.Options{CacheSize: smallestCache, Durability: bftree.NoLog}, func(t *testing.T, s *subject) {
		var live []int64
		for second := range 60 {
			for i := range 500 {
				require(t, s.PutExpiring(randomBytes(second*500+i, 16), valueOf(i, 100), time.Now().Add(10*time.Second)))
			}
			time.Sleep(time.Second)
			require(t, s.Checkpoint())
			live = append(live, s.Stats().DiskBytes)
		}
		if early, late := slices.Max(live[:30]), slices.Max(live[30:]); late > early*5/4 {
			t.Errorf("the store grew from %d bytes to %d", early, late)
		}
		time.Sleep(time.Minute)
		if s.verify(); s.Stats().Expired != 60*500 {
			t.Errorf("%d keys were removed", s.Stats().Expired)
		}
	})
}

func TestRemovalReadsOnlyWhatIsDue(t *testing.T) {
	opts := bftree.Options{Durability: bftree.NoLog}
	inFakeTime(t, opts, func(t *testing.T, s *subject) {
		for i := range 10_000 {
			s.putFor(keyOf(i), valueOf(i, 100), 24*time.Hour)
		}
		s.putFor(keyOf(5000), nil, time.Hour)
		require(t, s.Compact(t.Context()))
		s.reopen(opts)
		if reads := s.leafReads(func() { time.Sleep(time.Hour - 1) }); reads > 0 {
			t.Errorf("%d leaves were read while nothing was due", reads)
		}
		if reads := s.leafReads(func() { time.Sleep(time.Hour) }); reads > 8 || s.Stats().Expired != 1 {
			t.Errorf("%d leaves were read to remove %d keys", reads, s.Stats().Expired)
		}
	})
}

func TestCompactRemovesWhatExpiredWhileTheStoreWasClosed(t *testing.T) {
	inFakeTime(t, bftree.Options{}, func(t *testing.T, s *subject) {
		const count = 10_000
		var b bftree.Batch
		for i := range count {
			b.PutExpiring(keyOf(i), valueOf(i, 100), time.Now().Add(time.Hour))
		}
		require(t, errors.Join(s.Apply(&b), s.Close()))
		time.Sleep(2 * time.Hour)
		s = openSubject(t, s.dir, bftree.Options{})
		require(t, s.Compact(t.Context()))
		if left := s.Stats().LeafBytes; left > pageSize {
			t.Errorf("%d bytes of leaves are left", left)
		}
	})
}
