package bftree_test

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// bucketSource is a Tree, a Snapshot or a Tx.
type bucketSource interface {
	Bucket(name string) *bftree.Bucket
	Buckets() ([]string, error)
}

// verifyBuckets checks that from has just the buckets of want, with their records.
func verifyBuckets(t *testing.T, want model.Contents, from bucketSource) {
	t.Helper()
	if names, err := from.Buckets(); err != nil || !slices.Equal(names, want.Buckets()) {
		t.Fatalf("the buckets are %.20q, %v", names, err)
	}
	for name, inside := range want {
		verifyRecords(t, inside, from.Bucket(name))
		if count, err := from.Bucket(name).Count(bftree.Range{}); count != int64(len(inside)) || err != nil {
			t.Fatalf("bucket %.20q counts %d keys, want %d: %v", name, count, len(inside), err)
		}
	}
}

// fillBuckets puts the same keys in the tree and in buckets whose names are easily confused.
func fillBuckets(s *subject) model.Contents {
	keys := []string{"\x00", "b", "bc", "c", "\xff", strings.Repeat("\xff", 8) + "\x01\x01ab", strings.Repeat("\xff", bftree.MaxKeySize)}
	want := model.Contents{}
	for n, name := range []string{"a", "ab", "b", "a\x00", "\x00", "\xff", "\xff\xff", strings.Repeat("\xff", 255)} {
		for i, key := range keys {
			value := valueOf(10*n+i, []int{0, 900, largeValue}[(n+i)%3])
			require(s.t, s.Bucket(name).Put([]byte(key), value))
			want.Apply(model.Edit{Bucket: name, Key: []byte(key), Value: value})
			s.put([]byte(key), []byte("own"))
		}
	}
	return want
}

func TestBucketsAreKeySpacesOfTheirOwn(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		want := fillBuckets(s)
		verifyRecords(t, nil, s.Bucket("unused"))
		for name := range want {
			verifyBuckets(t, want, s)
			require(t, s.Bucket(name).DeleteRange(bftree.Range{}))
			delete(want, name)
		}
		verifyBuckets(t, want, s)
		s.verify()
	})
}

func TestOwnRangesNeverTouchABucket(t *testing.T) {
	high := []byte(strings.Repeat("\xff", 8))
	for _, r := range []bftree.Range{{}, {Start: high}, bftree.Prefix(high), bftree.Prefix(append(high, 1)), {End: slices.Repeat(high, 200)}} {
		for _, remove := range []func(*subject) error{
			func(s *subject) error { return s.DeleteRange(r) },
			func(s *subject) error { return s.Update(func(tx *bftree.Tx) error { return tx.DeleteRange(r) }) },
			func(s *subject) error {
				var b bftree.Batch
				b.DeleteRange(r)
				return s.Apply(&b)
			},
		} {
			s := newSubject(t, bftree.Options{CacheSize: 4 << 20}) // All stay open, also in 32 bits.
			want, before := fillBuckets(s), len(s.want)
			s.want.DeleteRange(r)
			if count, err := s.Count(r); count != int64(before-len(s.want)) || err != nil {
				t.Errorf("Count(%.12q) = %d, %v", r, count, err)
			}
			require(t, remove(s))
			s.verify()
			verifyBuckets(t, want, s)
		}
	}
}

func TestABadBucketNameIsTheErrorOfEachCall(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(3, 1)
	for _, from := range []bucketSource{s, s.snapshot(), s.begin()} {
		wantCallsToFail(t, from.Bucket(""), bftree.ErrEmptyKey, "bucket's name")
		wantCallsToFail(t, from.Bucket(strings.Repeat("n", 256)), bftree.ErrTooLarge, "bucket's name", "256", "255")
		verifyBuckets(t, nil, from)
	}
	s.verify()
}

func TestTheLongestKeysFitUnderTheLongestName(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		opts.Durability = bftree.SyncLog
		dir, disk := simulatedDir(t)
		s := openSubject(t, dir, opts)
		want := model.Contents{}
		for _, name := range []string{strings.Repeat("m", 255), strings.Repeat("n", 255)} {
			for _, i := range shuffled(200) {
				// Keys that differ only at the end make the longest separators.
				key := strings.Repeat(string(rune('a'+i%7)), bftree.MaxKeySize-len(keyOf(i))) + string(keyOf(i))
				value := valueOf(i, []int{0, 600, 700, 960, 3000}[i%5])
				require(t, s.Bucket(name).Put([]byte(key), value))
				want.Apply(model.Edit{Bucket: name, Key: []byte(key), Value: value})
			}
			wantError(t, s.Bucket(name).Put(make([]byte, bftree.MaxKeySize+1), nil), bftree.ErrTooLarge)
		}
		verifyBuckets(t, want, openSubject(t, mountDir(t, disk.PowerCut()), opts))
		s.reopen(opts)
		verifyBuckets(t, want, s)
		require(t, s.Compact(t.Context()))
		s.reopen(opts)
		verifyBuckets(t, want, s)
		s.verify()
	})
}

func TestSnapshotBackupAndCompactCoverBuckets(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	before := fillBuckets(s)
	snapshot, backup := s.snapshot(), filepath.Join(filepath.Dir(s.dir), "backup")
	require(t, s.Backup(t.Context(), backup))

	after := before.Clone()
	delete(after, "a")
	after["new"] = recordsOf("k", "v")
	tx := s.begin()
	require(t, errors.Join(tx.Bucket("a").DeleteRange(bftree.Range{}), tx.Bucket("new").Put([]byte("k"), []byte("v"))))
	verifyBuckets(t, after, tx)
	verifyBuckets(t, before, s)
	require(t, errors.Join(tx.Commit(), s.Compact(t.Context())))
	verifyBuckets(t, after, s)
	verifyBuckets(t, before, snapshot)
	s.verify()

	restored := openSubject(t, backup, bftree.Options{ReadOnly: true})
	verifyBuckets(t, before, restored)
	verifyRecords(t, s.want, restored)
}

func TestCompactPacksABucketAndCheckReadsIt(t *testing.T) {
	s := newSubject(t, bftree.Options{CacheSize: smallestCache, Durability: bftree.NoLog})
	for _, i := range shuffled(3000) {
		require(t, s.Bucket("b").Put(keyOf(i), valueOf(i, 100)))
	}
	require(t, s.Compact(t.Context()))
	s.reopen(bftree.Options{})
	reads := s.leafReads(func() { require(t, s.Check(t.Context())) })
	if stats := s.Stats(); stats.LeafFill < 0.85 || reads < 3000*100/pageSize {
		t.Errorf("leaves are %.2f full, and Check read %d of %d", stats.LeafFill, reads, stats.Leaves)
	}
}

func TestBulkLoadRefusesATreeWithABucket(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	require(t, s.Bucket("b").Put([]byte("k"), nil))
	wantError(t, s.BulkLoad(ascending(10, 1)), nil, "empty")
	verifyBuckets(t, model.Contents{"b": recordsOf("k", "")}, s)
	s.verify()
}
