package bftree_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/base/ablate"
)

// zeroPages zeroes the pages of a store's file that picked chooses.
func zeroPages(t *testing.T, path string, picked func(number int, page []byte) bool) {
	t.Helper()
	editFile(t, path, func(data []byte) {
		for at := 0; at < len(data); at += pageSize {
			if page := data[at : at+pageSize]; picked(at/pageSize, page) {
				clear(page)
			}
		}
	})
}

// isNode reports whether a page starts an index node of a height.
func isNode(page []byte, height byte) bool { return page[15] == 1 && page[20] == height }

var affectedKeys = regexp.MustCompile(`it affects the keys from (".*") up to (".*")`)

// affectedRange returns the keys that an ErrCorrupt names.
func affectedRange(t *testing.T, err error) bftree.Range {
	t.Helper()
	match := affectedKeys.FindStringSubmatch(fmt.Sprint(err))
	if !errors.Is(err, bftree.ErrCorrupt) || match == nil {
		t.Fatalf("got %v, want ErrCorrupt with a range", err)
	}
	start, _ := strconv.Unquote(match[1])
	end, _ := strconv.Unquote(match[2])
	return bftree.Range{Start: []byte(start), End: []byte(end)}
}

func TestADamagedPageFailsOnlyItsRange(t *testing.T) {
	const count, victim = 12_000, 5000
	nodes := 0
	for name, picked := range map[string]func(int, []byte) bool{
		"leaf": func(_ int, page []byte) bool { return bytes.Contains(page, valueOf(victim, 100)) },
		"node": func(_ int, page []byte) bool {
			if isNode(page, 1) {
				nodes++
			}
			return isNode(page, 1) && nodes == 3
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, opts bftree.Options) {
				s := openSubject(t, t.TempDir(), opts)
				s.load(count, 100)
				require(t, s.Close())
				nodes = 0
				zeroPages(t, filepath.Join(s.dir, storeFile), picked)
				tree, err := bftree.Open(s.dir, &opts)
				require(t, err)
				s.Tree = tree
				damaged := affectedRange(t, errorOf(s.Get(keyOf(victim))))

				// Far more than a mini-page holds goes into the range, and then the cache turns over.
				var b bftree.Batch
				for i := range 300 {
					b.Put(fmt.Appendf(keyOf(victim), "/%d", i), valueOf(i, 200))
				}
				require(t, s.Apply(&b))
				for _, i := range shuffled(2000) {
					s.put(keyOf(i), valueOf(-i, 150))
				}
				require(t, s.Checkpoint())
				s.reopen(opts)
				if value, err := s.Get(fmt.Appendf(keyOf(victim), "/7")); err != nil || !bytes.Equal(value, valueOf(7, 200)) {
					t.Errorf("a write to the range reads as %.20q, %v", value, err)
				}
				wantError(t, errorOf(s.Get(keyOf(victim))), bftree.ErrCorrupt)
				wantError(t, errorOf(s.Count(damaged)), bftree.ErrCorrupt)
				wantError(t, s.Check(t.Context()), bftree.ErrCorrupt, "it affects")

				s.deleteRange(damaged)
				s.verify()
				require(t, s.Compact(t.Context()))
				s.reopen(opts)
				if s.verify(); s.Stats().ValueBytes != 0 {
					t.Errorf("%d bytes have leaked", s.Stats().ValueBytes)
				}
			})
		})
	}
}

// The records of lost leaves are never merged, so they return to the buffer whenever their node is
// loaded. If they take the room that a write has just made, that write never ends.
func TestWritesOverDamageEndWhileTheirNodeIsEvicted(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := openFileSubject(t, fileWith(t, nil), opts)
		s.load(4000, 100)
		require(t, s.Close())
		zeroPages(t, s.dir, func(_ int, page []byte) bool { return bytes.Contains(page, valueOf(7, 100)) })
		ablate.Of(&opts).IndexMemory = 1
		s = openFileSubject(t, s.dir, opts)
		for _, i := range shuffled(400) {
			s.put(fmt.Appendf(keyOf(7), "/%d", i), valueOf(i, 1000+2*i))
		}
	})
}

// withDamagedNode closes a store of some thousand keys, zeroes the node over its first ones, and opens it again.
func withDamagedNode(t *testing.T, s *subject) *subject {
	t.Helper()
	require(t, s.Close())
	zeroPages(t, s.dir, func(_ int, page []byte) bool { return isNode(page, 1) && bytes.Contains(page, valueOf(-1, 100)) })
	s = openFileSubject(t, s.dir, bftree.Options{})
	wantError(t, errorOf(s.Get(keyOf(2000))), bftree.ErrCorrupt)
	return s
}

// loadedStore has 12,000 keys, the first of which is unmerged, and so marks its node's page.
func loadedStore(t *testing.T) *subject {
	s := openFileSubject(t, fileWith(t, nil), bftree.Options{})
	s.load(12_000, 100)
	s.put(keyOf(0), valueOf(-1, 100))
	return s
}

func TestALoggedWriteUnderADamagedNodeReadsAgain(t *testing.T) {
	for name, write := range map[string]func(*subject){
		"put":       func(s *subject) { s.put(keyOf(5), valueOf(-5, 100)) },
		"large put": func(s *subject) { s.put(keyOf(5), valueOf(-5, largeValue)) },
		"delete":    func(s *subject) { s.delete(keyOf(5)) },
	} {
		t.Run(name, func(t *testing.T) {
			s, crashed := withDamagedNode(t, loadedStore(t)), t.TempDir()
			wantError(t, errorOf(s.CompareAndSwap(keyOf(5), nil, []byte("new"))), bftree.ErrCorrupt)
			write(s)
			require(t, os.CopyFS(crashed, os.DirFS(filepath.Dir(s.dir))))
			for _, tree := range []*subject{s, openFileSubject(t, filepath.Join(crashed, filepath.Base(s.dir)), bftree.Options{})} {
				verifyKey(t, s.want, tree, keyOf(5))
				wantError(t, errorOf(tree.Get(keyOf(6))), bftree.ErrCorrupt)
			}
		})
	}
}

// The first such write also changes the header, which alone would bring about a checkpoint.
func TestAWriteUnderASecondDamagedNodeCountsAsAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // With the clock stopped, Views share a cut until something changes.
		s := loadedStore(t)
		require(t, s.Close())
		zeroPages(t, s.dir, func(_ int, page []byte) bool { return isNode(page, 1) })
		s = openFileSubject(t, s.dir, bftree.Options{Durability: bftree.NoLog})
		for _, key := range [][]byte{keyOf(5), keyOf(6000)} {
			get := func(tx *bftree.Tx) error { return errorOf(tx.Get(key)) }
			wantError(t, s.View(get), bftree.ErrCorrupt)
			s.put(key, []byte("new"))
			require(t, s.View(get))
			require(t, s.Close())
			s = openFileSubject(t, s.dir, bftree.Options{Durability: bftree.NoLog})
			require(t, s.View(get))
		}
	})
}

func TestATransactionReadsWhatWasWrittenOverDamage(t *testing.T) {
	s := withDamagedNode(t, loadedStore(t))
	require(t, s.Update(func(tx *bftree.Tx) error {
		return errors.Join(tx.Put(keyOf(5), []byte("new")), errorOf(tx.GetMany([][]byte{keyOf(5), keyOf(11_000)})))
	}))

	// The node is loaded after the transaction begins, so validation cannot tell which of the leaf's keys was written.
	require(t, s.Close())
	s = openFileSubject(t, s.dir, bftree.Options{})
	writeNeighbour := sync.OnceFunc(func() { s.put(keyOf(6), nil) })
	require(t, s.Update(func(tx *bftree.Tx) error {
		value, err := tx.Get(keyOf(5))
		writeNeighbour()
		return errors.Join(err, tx.Put(keyOf(7), value))
	}))
}

func TestKeysExpireBesideADamagedNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, deadline := loadedStore(t), time.Now().Add(time.Hour)
		require(t, errors.Join(s.PutExpiring(keyOf(5), nil, deadline), s.PutExpiring(keyOf(11_000), nil, deadline)))
		s = withDamagedNode(t, s)
		time.Sleep(time.Hour + time.Second)
		if expired := s.Stats().Expired; expired != 1 {
			t.Errorf("%d keys were removed, want 1", expired)
		}
	})
}

func TestCountDoesWithoutADamagedTableOfDeadlines(t *testing.T) {
	s := openFileSubject(t, fileWith(t, nil), bftree.Options{Durability: bftree.NoLog})
	s.load(3000, 100)
	for i := range 1000 {
		require(t, s.PutExpiring(keyOf(2000+i), nil, time.Now().Add(time.Hour)))
	}
	require(t, errors.Join(s.Compact(t.Context()), s.Close()))
	zeroPages(t, s.dir, func(_ int, page []byte) bool { return page[15] == 0 && bytes.Contains(page, []byte("\xff\x02x")) })
	s = openFileSubject(t, s.dir, bftree.Options{Durability: bftree.NoLog})
	require(t, s.PutExpiring(keyOf(3), nil, time.Now().Add(-time.Second)))
	if count, err := s.Count(keyRange(0, 10)); count != 9 || err != nil {
		t.Errorf("counted %d, %v; want 9", count, err)
	}
}

func TestCheckReadsTheLogAndBothHeaders(t *testing.T) {
	for name, damage := range map[string]struct {
		file string
		at   int64
		with []byte
	}{
		"first header": {storeFile, 40, []byte("x")}, "second header": {storeFile, pageSize + 40, []byte("x")},
		"log": {logPrefix + "00000001", 600, []byte("x")}, "end of the log": {logPrefix + "00000001", 512, make([]byte, 8000)},
	} {
		s := openSubject(t, t.TempDir(), bftree.Options{})
		for i := range 30 {
			s.put(keyOf(i), valueOf(i, 100))
		}
		s.verify()
		file, err := os.OpenFile(filepath.Join(s.dir, damage.file), os.O_WRONLY, 0)
		require(t, err)
		require(t, errors.Join(errorOf(file.WriteAt(damage.with, damage.at)), file.Close()))
		if err := s.Check(t.Context()); !errors.Is(err, bftree.ErrCorrupt) {
			t.Errorf("damage in the %s gave %v", name, err)
		}
		require(t, s.Checkpoint())
		s.verify()
	}
}

func TestACheckpointMendsWhatCheckFindsInAHeaderOrTheSlotMap(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the test rewrites a file that is open")
	}
	s := openSubject(t, t.TempDir(), bftree.Options{})
	s.load(1000, 100)
	require(t, s.Checkpoint())
	zeroPages(t, filepath.Join(s.dir, storeFile), func(number int, page []byte) bool { return number == 0 || number > 1 && page[15] == 2 })
	wantError(t, s.Check(t.Context()), bftree.ErrCorrupt, "header", "slot map")
	require(t, s.Checkpoint())
	s.verify()
	s.reopen(bftree.Options{})
	s.verify()
}

func TestOpenRebuildsADamagedSlotMap(t *testing.T) {
	s := openSubject(t, t.TempDir(), bftree.Options{})
	s.load(3000, 100)
	for i := range 40 {
		s.put(keyOf(i*50), valueOf(i, 2500+i*100))
	}
	require(t, s.Compact(t.Context())) // Values now share slots.
	s.put(keyOf(50), valueOf(-1, largeValue))
	s.delete(keyOf(100))
	require(t, s.Close())
	zeroPages(t, filepath.Join(s.dir, storeFile), func(number int, page []byte) bool { return number > 1 && page[15] == 2 })
	for _, readOnly := range []bool{true, false} {
		tree, err := bftree.Open(s.dir, &bftree.Options{ReadOnly: readOnly})
		require(t, err)
		verifyRecords(t, s.want, tree)
		if !readOnly && runtime.GOOS == "linux" { // A reader finds the files as a recovery would.
			reader, err := bftree.Open(s.dir, &bftree.Options{ReadOnly: true, Shared: true})
			require(t, err)
			verifyRecords(t, s.want, reader)
			require(t, reader.Close())
		}
		if err := tree.Check(t.Context()); !errors.Is(err, bftree.ErrCorrupt) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want only the slot map", err)
		}
		require(t, tree.Close())
	}
	want := s.want
	s = openSubject(t, s.dir, bftree.Options{})
	s.want = want
	s.verify()
}

func TestARangeDeleteDoesNotHideTheLossOfAnotherBucket(t *testing.T) {
	s, key := openSubject(t, t.TempDir(), bftree.Options{}), []byte("key")
	require(t, errors.Join(s.Bucket("a").Put(key, valueOf(1, 100)), s.Bucket("b").Put(key, nil), s.Compact(t.Context()), s.Close()))
	zeroPages(t, filepath.Join(s.dir, storeFile), func(_ int, page []byte) bool { return bytes.Contains(page, valueOf(1, 100)) })
	tree, err := bftree.Open(s.dir, nil)
	require(t, err)
	defer tree.Close()
	require(t, errors.Join(tree.DeleteRange(bftree.Range{}), tree.Bucket("b").DeleteRange(bftree.Range{})))
	wantError(t, errorOf(tree.Bucket("b").Get(key)), bftree.ErrNotFound)
	wantError(t, errorOf(tree.Bucket("a").Get(key)), bftree.ErrCorrupt)
}

func TestStatsTimeSyncsAndStalls(t *testing.T) {
	s := openSubject(t, t.TempDir(), bftree.Options{CacheSize: smallestCache})
	before := s.Stats()
	var b bftree.Batch
	for _, i := range shuffled(20_000) {
		b.Put(keyOf(i), valueOf(i, 100))
	}
	require(t, s.Apply(&b))
	after := s.Stats()
	if after.LogSyncs == before.LogSyncs || after.LongestLogSync > after.LogSyncTime || after.WriteStalls == 0 || after.WriteStallTime == 0 {
		t.Errorf("the stats went from %+v to %+v", before, after)
	}
}
