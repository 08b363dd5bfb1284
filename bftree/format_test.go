package bftree_test

import (
	"bytes"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

var v1Dir = filepath.Join("testdata", "v1")

// makeV1 gives a store the history of testdata/v1, and leaves it open. Neither may
// change: every later release must read what the first one wrote.
func makeV1(s *subject) {
	// Leaves, and a large value.
	s.load(1000, 20)
	s.put(keyOf(5), valueOf(-5, largeValue))
	require(s.t, s.Compact(s.t.Context()))

	// Records and tombstones that reach the checkpoint unmerged.
	for i := 10; i < 1000; i += 100 {
		s.put(keyOf(i), valueOf(-i, 200))
		s.delete(keyOf(i + 1))
	}
	s.put([]byte("\x00\xff"), nil)
	s.put(keyOf(905), valueOf(-905, 2000))
	require(s.t, s.Checkpoint())

	// A log record of each kind.
	s.put(keyOf(20), []byte("logged"))
	s.put(keyOf(21), valueOf(-21, 3000))
	s.delete(keyOf(22))
	s.deleteRange(keyRange(300, 600))
	var b bftree.Batch
	b.DeleteRange(bftree.Range{Start: keyOf(990)})
	b.Put(keyOf(995), []byte("batched"))
	b.Delete(keyOf(23))
	require(s.t, s.Apply(&b))
	s.want.DeleteRange(bftree.Range{Start: keyOf(990)})
	s.expect(keyOf(995), []byte("batched"))
	s.want.Delete(keyOf(23))
}

func copyOfV1(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	require(t, os.CopyFS(dir, os.DirFS(v1Dir)))
	return dir
}

func TestFormat1StillOpens(t *testing.T) {
	today := newSubject(t, bftree.Options{})
	makeV1(today)

	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := openSubject(t, copyOfV1(t), bftree.Options{ReadOnly: true})
		s.want = slices.Clone(today.want)
		s.verify()
		if !maps.Equal(readFiles(t, s.dir), readFiles(t, v1Dir)) {
			t.Fatal("a read-only recovery changed the files")
		}
		s.reopen(opts)
		s.verify()
		require(t, s.Close())
		if names := slices.Sorted(maps.Keys(readFiles(t, s.dir))); !slices.Equal(names, []string{storeFile, "bftree.header"}) {
			t.Errorf("the migration left %q", names)
		}
		verifyRecords(t, s.want, openFileSubject(t, fileWith(t, []byte(readFiles(t, s.dir)[storeFile])), opts))
		s = openSubject(t, s.dir, opts)
		s.want = slices.Clone(today.want)
		s.put(keyOf(5), []byte("rewritten"))
		require(t, s.Compact(t.Context()))
		s.reopen(opts)
		s.verify()
	})
}

func TestAMigrationSaysSoAndLeavesOtherFiles(t *testing.T) {
	dir, others := copyOfV1(t), []string{"7", "bftree.checkpoint.old", "notes.txt"}
	for _, name := range others {
		require(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o600))
	}
	var messages bytes.Buffer
	require(t, openSubject(t, dir, bftree.Options{Logger: slog.New(slog.NewTextHandler(&messages, nil))}).Close())
	if files := readFiles(t, dir); slices.ContainsFunc(others, func(name string) bool { return files[name] != name }) {
		t.Errorf("the migration left %q", slices.Sorted(maps.Keys(files)))
	}
	if !strings.Contains(messages.String(), "migrating from format 1") {
		t.Errorf("the logger heard only %q", &messages)
	}
}
