package bftree_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// salvaged salvages a store's file. It checks all records outside the report's ranges, and returns
// the shares of want that are wrong or missing, and that lie in those ranges.
func salvaged(t *testing.T, path string, want model.Records) (wrong, reported float64) {
	t.Helper()
	to := filepath.Join(t.TempDir(), "saved")
	report, err := bftree.Salvage(t.Context(), path, to, nil)
	require(t, err)
	s := openFileSubject(t, to, bftree.Options{Durability: bftree.NoLog})
	for _, r := range want {
		if got, _ := s.Get(r.Key); !bytes.Equal(got, r.Value) {
			wrong++
		}
	}
	s.want = slices.Clone(want)
	for _, lost := range report.Lost {
		s.deleteRange(lost.Range)
	}
	s.verify()
	require(t, s.Close())
	return wrong / float64(len(want)), 1 - float64(len(s.want))/float64(len(want))
}

func TestSalvageOfOnePageInAHundred(t *testing.T) {
	for name, opts := range map[string]bftree.Options{
		"mostly unmerged": {CacheSize: 4 << 20}, "merged": {CacheSize: smallestCache}, "compressed": {Compress: true},
	} {
		opts.Durability = bftree.NoLog
		s, count := openFileSubject(t, fileWith(t, nil), opts), sized(30_000, 2)
		for _, i := range shuffled(count) {
			s.put(keyOf(i), fmt.Appendf(valueOf(i, 60), `{"name": "somebody", "town": "somewhere", "number": %d}`, i))
		}
		require(t, s.Checkpoint())
		for _, i := range shuffled(count)[:count/3] {
			s.put(keyOf(i), valueOf(-i, 100))
			s.delete(keyOf(i + 1))
		}
		require(t, s.Close())
		data, err := os.ReadFile(s.dir)
		require(t, err)
		var wrong, reported float64
		trials := sized(8, 2)
		for seed := range uint64(trials) {
			path, offset := fileWith(t, data), rand.New(rand.NewPCG(seed, 0)).IntN(100)
			zeroPages(t, path, func(number int, _ []byte) bool { return number%100 == offset })
			w, r := salvaged(t, path, s.want)
			wrong, reported = max(wrong, w), reported+r/float64(trials)
		}
		if t.Logf("%s: at most %.1f%% lost, and on average %.1f%% reported", name, 100*wrong, 100*reported); wrong >= 0.04 {
			t.Fail()
		}
	}
}

func TestSalvageWithoutHeadersOrIndex(t *testing.T) {
	s := openFileSubject(t, fileWith(t, nil), bftree.Options{Durability: bftree.NoLog, CacheSize: smallestCache})
	for _, i := range shuffled(8000) {
		s.put(keyOf(i), valueOf(i, 100))
	}
	require(t, s.Compact(t.Context()))
	s.deleteRange(keyRange(1000, 2000))
	require(t, s.Compact(t.Context()))
	require(t, s.Close())
	data, err := os.ReadFile(s.dir)
	require(t, err)
	for name, picked := range map[string]func(int, []byte) bool{
		"headers":        func(number int, _ []byte) bool { return number < 2 },
		"root":           func(_ int, page []byte) bool { return isNode(page, 2) },
		"all but leaves": func(number int, page []byte) bool { return number < 2 || page[15] != 0 },
	} {
		path := fileWith(t, data)
		zeroPages(t, path, picked)
		if wrong, reported := salvaged(t, path, s.want); wrong > 0 || reported < 1 {
			t.Errorf("without the %s, %.3f of the records are wrong, and %.3f are reported", name, wrong, reported)
		}
		if name != "all but leaves" { // Though every key is reported, no deleted one may come back here.
			require(t, errorOf(bftree.Salvage(t.Context(), path, path+"-saved", nil)))
			verifyRecords(t, s.want, openFileSubject(t, path+"-saved", bftree.Options{}))
		}
	}
}

func TestSalvageGoesOnAfterAHoleInTheLog(t *testing.T) {
	s := openSubject(t, t.TempDir(), bftree.Options{})
	for i := range 200 {
		s.put(keyOf(i), valueOf(i, 100))
	}
	dir, to := t.TempDir(), t.TempDir()
	require(t, os.CopyFS(dir, os.DirFS(s.dir)))
	editFile(t, filepath.Join(dir, logPrefix+"00000001"), func(data []byte) { clear(data[8192:][:1024]) })
	wantError(t, errorOf(bftree.Open(dir, nil)), bftree.ErrCorrupt)
	var progress strings.Builder
	report, err := bftree.Salvage(t.Context(), dir, to, &bftree.Options{Logger: slog.New(slog.NewTextHandler(&progress, nil))})
	require(t, err)
	if report.Records < 185 || report.Records == 200 || len(report.Lost) != 1 || report.Lost[0].Range.End != nil || !strings.Contains(progress.String(), "step=") {
		t.Errorf("the report is %+v, and the log %q", report, &progress)
	}
	verifyKey(t, s.want, openSubject(t, to, bftree.Options{}), keyOf(199))
}

func TestSalvageLeavesItsSourceAlone(t *testing.T) {
	to := filepath.Join(t.TempDir(), "data.db")
	s := openFileSubject(t, to+"-salvage", bftree.Options{})
	s.put(keyOf(1), nil)
	unfinished := t.TempDir()
	require(t, s.Backup(t.Context(), unfinished))
	require(t, s.Close())
	require(t, errorOf(bftree.Salvage(t.Context(), s.dir, to, nil)))
	require(t, errorOf(os.Stat(s.dir)))

	require(t, os.WriteFile(filepath.Join(unfinished, "bftree.unfinished"), nil, 0o600))
	wantError(t, errorOf(bftree.Salvage(t.Context(), unfinished, unfinished, nil)), fs.ErrExist)
}

// A write that the device loses leaves what the slot held before, which may be the same node.
func TestSalvageOfAStaleNode(t *testing.T) {
	s := openFileSubject(t, fileWith(t, nil), bftree.Options{Durability: bftree.NoLog})
	s.load(12_000, 100)
	require(t, s.Compact(t.Context()))
	var versions [][]byte
	for i := range 6 {
		s.delete(keyOf(30 * i))
		require(t, s.Checkpoint())
		data, err := os.ReadFile(s.dir)
		require(t, err)
		versions = append(versions, data)
	}
	last, trials := versions[len(versions)-1], 0
	for _, old := range versions {
		for at := 0; at < min(len(old), len(last)); at += pageSize {
			if page := old[at : at+pageSize]; isNode(page, 1) && !bytes.Equal(page, last[at:at+pageSize]) {
				path := fileWith(t, slices.Concat(last[:at], page, last[at+pageSize:]))
				salvaged(t, path, s.want)
				// Now no parent shows that the node is stale.
				zeroPages(t, path, func(_ int, page []byte) bool { return isNode(page, 2) })
				salvaged(t, path, s.want)
				trials++
			}
		}
	}
	if trials == 0 {
		t.Error("no slot has held an older node")
	}
}

func TestSalvageWithoutHeadersAfterDamageWasCleared(t *testing.T) {
	opts := bftree.Options{Durability: bftree.NoLog}
	s := openFileSubject(t, fileWith(t, nil), opts)
	s.load(8000, 100)
	require(t, s.Close())
	zeroPages(t, s.dir, func(_ int, page []byte) bool { return isNode(page, 2) })
	s = openFileSubject(t, s.dir, opts)
	s.deleteRange(bftree.Range{})
	require(t, s.Close())
	zeroPages(t, s.dir, func(number int, _ []byte) bool { return number < 2 })
	salvaged(t, s.dir, s.want)
}

func TestSalvageKeepsWhatWasCompressedAfterTheDictionariesWereLost(t *testing.T) {
	opts := bftree.Options{Durability: bftree.NoLog, Compress: true}
	s := openFileSubject(t, fileWith(t, nil), opts)
	s.load(8000, 0)
	require(t, s.PutExpiring(keyOf(0), nil, time.Now().Add(time.Hour))) // Now the store has tables.
	require(t, s.Compact(t.Context()))
	require(t, s.Close())
	zeroPages(t, s.dir, func(_ int, page []byte) bool { return page[15] == 0 && bytes.Contains(page, []byte("\xff\x02x")) })
	s = openFileSubject(t, s.dir, opts)
	s.put(keyOf(1), valueOf(1, 500))
	require(t, s.Close())
	to := filepath.Join(t.TempDir(), "saved")
	require(t, errorOf(bftree.Salvage(t.Context(), s.dir, to, nil)))
	verifyKey(t, s.want, openFileSubject(t, to, opts), keyOf(1))
}

func TestSalvageWithoutHeadersNeedsTheKey(t *testing.T) {
	right, wrong := &bftree.Options{EncryptionKey: bytes.Repeat([]byte{1}, 32)}, &bftree.Options{EncryptionKey: make([]byte, 32)}
	s, crashed := openSubject(t, t.TempDir(), *right), t.TempDir()
	s.put(keyOf(1), valueOf(1, 100))
	require(t, os.CopyFS(crashed, os.DirFS(s.dir)))
	zeroPages(t, filepath.Join(crashed, storeFile), func(number int, _ []byte) bool { return number < 2 })
	for _, opts := range []*bftree.Options{nil, wrong} {
		wantError(t, errorOf(bftree.Salvage(t.Context(), crashed, t.TempDir(), opts)), bftree.ErrCorrupt, "key")
	}
	if report, err := bftree.Salvage(t.Context(), crashed, t.TempDir(), right); report.Records != 1 || err != nil {
		t.Errorf("with the key, the report is %+v, %v", report, err)
	}
}

func TestSalvageLeavesOutExpiredKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openFileSubject(t, fileWith(t, nil), bftree.Options{})
		s.put(keyOf(1), nil)
		require(t, errors.Join(s.PutExpiring(keyOf(2), nil, time.Now().Add(time.Hour)), s.Close()))
		time.Sleep(2 * time.Hour)
		if report, err := bftree.Salvage(t.Context(), s.dir, s.dir+"-saved", nil); report.Records != 1 || len(report.Lost) > 0 || err != nil {
			t.Errorf("the report is %+v, %v", report, err)
		}
	})
}

func TestSalvageOfFormat1(t *testing.T) {
	today, dir, to := newSubject(t, bftree.Options{}), copyOfV1(t), t.TempDir()
	makeV1(today)
	zeroPages(t, filepath.Join(dir, "bftree.leaves"), func(_ int, page []byte) bool { return bytes.Contains(page, valueOf(750, 20)) })
	report, err := bftree.Salvage(t.Context(), dir, to, nil)
	if require(t, err); len(report.Lost) != 1 || report.Records < 500 {
		t.Fatalf("the report is %+v", report)
	}
	s := openSubject(t, to, bftree.Options{})
	s.want = slices.Clone(today.want)
	s.deleteRange(report.Lost[0].Range)
	s.verify()
}

func TestSalvageRefusals(t *testing.T) {
	s := openFileSubject(t, fileWith(t, nil), bftree.Options{})
	s.put(keyOf(1), nil)
	to := filepath.Join(t.TempDir(), "saved")
	salvage := func(ctx context.Context, from, to string) error { return errorOf(bftree.Salvage(ctx, from, to, nil)) }
	wantError(t, salvage(t.Context(), s.dir, to), bftree.ErrLocked)
	require(t, s.Close())
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, salvage(cancelled, s.dir, to), context.Canceled)
	wantError(t, salvage(t.Context(), s.dir, s.dir), fs.ErrExist)
	wantError(t, salvage(t.Context(), s.dir+"-missing", to), fs.ErrNotExist)
	wantError(t, salvage(t.Context(), fileWith(t, valueOf(1, 50_000)), to), bftree.ErrCorrupt)
	wantError(t, errorOf(bftree.Salvage(t.Context(), s.dir, to, &bftree.Options{EncryptionKey: make([]byte, 32)})), bftree.ErrEncryptionKey)
	if left := readFiles(t, filepath.Dir(to)); len(left) > 0 {
		t.Errorf("the failures left %d files", len(left))
	}
}
