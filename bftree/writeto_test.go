package bftree_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(data []byte) (int, error) { return f(data) }

// streamOf returns what WriteTo writes, and calls meanwhile before each write.
func streamOf(t *testing.T, snapshot *bftree.Snapshot, meanwhile func()) []byte {
	t.Helper()
	var stream bytes.Buffer
	count, err := snapshot.WriteTo(writerFunc(func(data []byte) (int, error) {
		meanwhile()
		return stream.Write(data)
	}))
	if err != nil || count != int64(stream.Len()) {
		t.Fatalf("WriteTo = %d, %v, after %d bytes", count, err, stream.Len())
	}
	return stream.Bytes()
}

func TestWriteToCopiesTheSnapshotWhileWritersGoOn(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		s.fillMixed()
		bucketed := recordsOf("small", "value", "large", string(valueOf(7, 1<<20)))
		for key, value := range bucketed.All {
			require(t, s.Bucket("bucket").Put(key, value))
		}
		snapshot, then, rounds := s.snapshot(), slices.Clone(s.want), 0
		stream := streamOf(t, snapshot, func() {
			rounds++
			s.deleteRange(keyRange(rounds%12*50, rounds%12*50+50))
			s.put(keyOf(rounds), valueOf(-rounds, largeValue))
			require(t, s.Checkpoint())
		})
		if rounds < 2 {
			t.Errorf("%d bytes came in %d writes", len(stream), rounds)
		}
		s.verify()

		copied := openFileSubject(t, fileWith(t, stream), bftree.Options{ReadOnly: true})
		copied.want = then
		copied.verify()
		copied.reopen(opts)
		copied.put(keyOf(1), []byte("changed"))
		copied.reopen(opts)
		copied.verify()
		verifyRecords(t, bucketed, copied.Bucket("bucket"))
		if names, err := copied.Buckets(); err != nil || !slices.Equal(names, []string{"bucket"}) {
			t.Errorf("the buckets are %q: %v", names, err)
		}
	})
}

func TestAStreamIsPacked(t *testing.T) {
	s := newSubject(t, bftree.Options{Durability: bftree.NoLog})
	for _, count := range []int{0, 1, 5000} {
		for _, i := range shuffled(count) {
			s.put(keyOf(i), valueOf(i, 100))
		}
		stream := streamOf(t, s.snapshot(), func() {})
		copied := openFileSubject(t, fileWith(t, stream), bftree.Options{Durability: bftree.NoLog})
		copied.want = slices.Clone(s.want)
		copied.verify()
		if limit := count*120 + 8*pageSize; len(stream) > limit {
			t.Errorf("%d records take %d bytes, want at most %d", count, len(stream), limit)
		}
	}
}

func TestAStreamMayBePadded(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(200, 100)
	stream := streamOf(t, s.snapshot(), func() {})
	clear(stream[len(stream)-pageSize:]) // The other copy of the header serves.
	padded := slices.Concat(stream, make([]byte, 20*pageSize), []byte("a checksum"))
	path := fileWith(t, padded)
	for _, opts := range []bftree.Options{{ReadOnly: true}, {}, {ReadOnly: true}} {
		tree, err := bftree.OpenFile(path, &opts)
		require(t, err)
		if count, err := tree.Count(bftree.Range{}); count != 200 {
			t.Errorf("%d keys, %v", count, err)
		}
		require(t, errors.Join(tree.Check(t.Context()), tree.Close()))
	}
}

func TestAStreamThatWasCutShortIsCorrupt(t *testing.T) {
	s := newSubject(t, bftree.Options{})
	s.load(200, 100)
	s.put(keyOf(1), valueOf(1, largeValue))
	stream := streamOf(t, s.snapshot(), func() {})
	lengths := []int{1, 511, 512, len(stream) - 1}
	for length := pageSize; length < len(stream); length += pageSize {
		lengths = append(lengths, length, length+512)
	}
	for _, length := range lengths {
		path := fileWith(t, stream[:length])
		wantError(t, errorOf(bftree.OpenFile(path, nil)), bftree.ErrCorrupt)
		if !maps.Equal(readFiles(t, filepath.Dir(path)), map[string]string{"data.db": string(stream[:length])}) {
			t.Errorf("opening the first %d bytes changed the directory", length)
		}
	}
}

func TestAFailingWriterEndsWriteToAndHarmsNothing(t *testing.T) {
	s := newSubject(t, bftree.Options{Durability: bftree.NoLog})
	s.fillMixed()
	snapshot, errFull := s.snapshot(), errors.New("the writer is full")
	size := len(streamOf(t, snapshot, func() {}))
	for _, room := range []int{0, 100, size / 2, size - 1} {
		left, failures := room, 0
		count, err := snapshot.WriteTo(writerFunc(func(data []byte) (int, error) {
			taken := min(left, len(data))
			if left -= taken; taken < len(data) {
				failures++
				return taken, errFull
			}
			return taken, nil
		}))
		if wantError(t, err, errFull); count != int64(room) || failures != 1 {
			t.Errorf("with room for %d bytes, WriteTo counted %d, and met %d failures", room, count, failures)
		}
	}
	s.put(keyOf(1), nil)
	s.verify()
	require(t, snapshot.Close())
	wantError(t, errorOf(snapshot.WriteTo(io.Discard)), bftree.ErrClosed)
}
