package bftree_test

import (
	"bufio"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

var shared = bftree.Options{ReadOnly: true, Shared: true}

func needSharingWithAWriter(t *testing.T) {
	if runtime.GOOS != "linux" && runtime.GOOS != "windows" {
		t.Skip("on this system a reader and a writer exclude each other")
	}
}

// rewrite gives every key a new value, and has the old ones' space reused if it may be.
func (s *subject) rewrite(count, version int) {
	for i := range count {
		s.put(keyOf(i), valueOf(version+i, 300+i%50*100))
	}
	require(s.t, s.Compact(s.t.Context()))
}

func TestASharedReaderKeepsItsMoment(t *testing.T) {
	needSharingWithAWriter(t)
	for _, durability := range []bftree.Durability{bftree.AsyncLog, bftree.NoLog} {
		opts := bftree.Options{Durability: durability, CacheSize: smallestCache}
		w := openSubject(t, t.TempDir(), opts)
		empty := openSubject(t, w.dir, shared)
		w.rewrite(500, 0)
		w.put(keyOf(7), []byte("only in the log"))
		require(t, w.Sync())
		r := openSubject(t, w.dir, shared)
		r.want = slices.Clone(w.want)
		wantError(t, r.Put(keyOf(1), nil), bftree.ErrReadOnly)
		wantError(t, errorOf(bftree.Open(w.dir, &bftree.Options{ReadOnly: true})), bftree.ErrLocked)
		for version := range 3 {
			w.rewrite(500, 1000*(version+1))
			w.reopen(opts)
		}
		w.verify()
		r.verify()
		empty.verify()
		pinned := w.Stats().PinnedBytes
		require(t, r.Close())
		require(t, w.Checkpoint())
		if after := w.Stats().PinnedBytes; pinned < 500*2000 || after != 0 {
			t.Errorf("the reader pinned %d bytes, and %d after its Close", pinned, after)
		}
	}
}

func TestSharedMisuse(t *testing.T) {
	wantError(t, errorOf(bftree.Open(t.TempDir(), &bftree.Options{Shared: true})), nil, "Shared", "ReadOnly")
	wantError(t, errorOf(bftree.Open(t.TempDir(), &shared)), fs.ErrNotExist)
	wantError(t, errorOf(bftree.OpenFile(filepath.Join(t.TempDir(), "missing"), &shared)), fs.ErrNotExist)
	wantError(t, errorOf(bftree.OpenFile(fileWith(t, nil), &shared)), fs.ErrNotExist)
	wantError(t, errorOf(bftree.OpenFile(fileWith(t, []byte("text")), &shared)), bftree.ErrCorrupt)
}

func TestSharedReadsAMigratedStoreAndOneOfFormat1(t *testing.T) {
	needSharingWithAWriter(t)
	today := newSubject(t, bftree.Options{})
	makeV1(today)
	old := openSubject(t, copyOfV1(t), shared)
	verifyRecords(t, today.want, old)
	old.reopen(bftree.Options{})
	verifyRecords(t, today.want, openSubject(t, old.dir, shared))
}

func TestAKilledReaderProcessPinsNothing(t *testing.T) {
	const variable = "BFTREE_TEST_READER"
	if dir := os.Getenv(variable); dir != "" {
		openSubject(t, dir, shared)
		fmt.Println("open")
		_, _ = io.Copy(io.Discard, os.Stdin) // until the kill
		return
	}
	needSharingWithAWriter(t)
	w := openSubject(t, t.TempDir(), bftree.Options{Durability: bftree.NoLog})
	w.rewrite(200, 0)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+w.dir)
	_, err := child.StdinPipe()
	require(t, err)
	output, err := child.StdoutPipe()
	require(t, err)
	require(t, child.Start())
	if line, err := bufio.NewReader(output).ReadString('\n'); line != "open\n" {
		t.Fatalf("the reader said %q: %v", line, err)
	}
	w.rewrite(200, 1000)
	pinned := w.Stats().PinnedBytes
	require(t, child.Process.Kill())
	_ = child.Wait() // It was killed.
	// The locks of a dead process may last a moment longer.
	for attempts := 0; attempts < 10_000 && w.Stats().PinnedBytes > 0; attempts++ {
		require(t, w.Checkpoint())
	}
	if after := w.Stats().PinnedBytes; pinned == 0 || after != 0 {
		t.Errorf("the reader pinned %d bytes, and %d after its death", pinned, after)
	}
}

// The writer finds the slot of a damaged map free, but a reader's pin still names it.
func TestASharedReaderOfARebuiltSlotMapKeepsItsMoment(t *testing.T) {
	needSharingWithAWriter(t)
	opts := bftree.Options{Durability: bftree.NoLog, CacheSize: smallestCache}
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed/", seed), func(t *testing.T) {
			random, w := rand.New(rand.NewPCG(seed, 1)), openSubject(t, t.TempDir(), opts)
			write := func(count int) {
				for range count {
					w.put(keyOf(random.IntN(8)), valueOf(random.IntN(1e6), []int{100, 3000, 6000}[random.IntN(3)]))
				}
				require(t, w.Checkpoint())
			}
			for range 1 + random.IntN(4) {
				write(1 + random.IntN(6))
			}
			require(t, w.Close())
			zeroPages(t, filepath.Join(w.dir, storeFile), func(number int, page []byte) bool { return number > 1 && page[15] == 2 })
			writer, err := bftree.Open(w.dir, &opts)
			require(t, err)
			w.Tree = writer
			reader, err := bftree.Open(w.dir, &shared)
			require(t, err)
			defer reader.Close()
			want := slices.Clone(w.want)
			write(1 + random.IntN(3))
			write(10)
			write(10)
			verifyRecords(t, want, reader)
		})
	}
}
