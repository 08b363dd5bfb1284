package bftree_test

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

var writeV1Keys = flag.Bool("write-v1-keys", false, "make testdata/v1-keys, which must be missing; only the first release can")

var v1KeysDir = filepath.Join("testdata", "v1-keys")

// makeV1Keys gives a store the history of testdata/v1-keys, and leaves it open. Neither
// may change. The first release had no buckets, so any key was a user's, including
// those that now spell a bucket's keys.
func makeV1Keys(s *subject) {
	high := strings.Repeat("\xff", 8)
	putHighKeys := func(stage string) {
		for i, rest := range []string{"", "\x00", "\x00" + high, "\x01", "\x01\x01b", "\x01\x05usersann", "\x02", "\xff", high} {
			size := 20
			if i%4 == 1 {
				size = 2100 // a large value
			}
			s.put([]byte(high+rest+stage), valueOf(len(s.want), size))
		}
	}
	// In leaves.
	for first := range 256 {
		s.put([]byte{byte(first)}, valueOf(first, 4))
	}
	s.put([]byte(high[:7]), nil)
	s.put([]byte(strings.Repeat("\xff", bftree.MaxKeySize)), valueOf(-1, 950))
	putHighKeys("")
	require(s.t, s.Compact(s.t.Context()))

	// Unmerged in the checkpoint.
	putHighKeys("c")
	s.delete([]byte(high + "\x02"))
	require(s.t, s.Checkpoint())

	// In the log.
	putHighKeys("l")
	s.delete([]byte(high + "\x01\x05usersann"))
	s.deleteRange(bftree.Range{Start: []byte(high + "\x00c"), End: []byte(high + "\x00d")})
}

func TestEveryKeyOfTheFirstReleaseStaysTheTreesOwn(t *testing.T) {
	if *writeV1Keys {
		s := openSubject(t, t.TempDir(), bftree.Options{})
		makeV1Keys(s)
		require(t, os.CopyFS(v1KeysDir, os.DirFS(s.dir))) // A copy of an open store is a crashed one.
	}
	today := newSubject(t, bftree.Options{})
	makeV1Keys(today)

	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		dir := t.TempDir()
		require(t, os.CopyFS(dir, os.DirFS(v1KeysDir)))
		s := openSubject(t, dir, bftree.Options{ReadOnly: true})
		s.want = slices.Clone(today.want)
		s.verify()
		verifyBuckets(t, nil, s)
		if !maps.Equal(readFiles(t, dir), readFiles(t, v1KeysDir)) {
			t.Fatal("a read-only recovery changed the files")
		}
		s.reopen(opts)
		s.verify()
		verifyBuckets(t, nil, s)

		require(t, s.Bucket("users").Put([]byte("annl"), []byte("new")))
		s.reopen(opts)
		s.verify()
		verifyBuckets(t, model.Contents{"users": recordsOf("annl", "new")}, s)
	})
}
