package bftree_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

func TestKeysAndValuesOfAllSizesMix(t *testing.T) {
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		// The sizes lie around the largest record that stays in its leaf.
		sizes := []int{0, 1, 127, 128, 959, 960, 961, 1982, 1983, 1984, pageSize, pageSize + 1}
		for n, i := range shuffled(600) {
			padding := make([]byte, bftree.MaxKeySize-len(keyOf(i)))
			key := [...][]byte{{byte(i)}, slices.Concat(keyOf(i), padding), slices.Concat(padding, keyOf(i))}[i%3]
			s.put(key, valueOf(i, sizes[n%len(sizes)]))
		}
		s.verify()
		s.reopen(opts)
		s.verify()
	})
}

func TestTheLongestValue(t *testing.T) {
	if testing.Short() {
		t.Skip("moves hundreds of megabytes")
	}
	tooLong := valueOf(1234567, bftree.MaxValueSize+1)
	key, longest := bytes.Repeat([]byte("k"), bftree.MaxKeySize), tooLong[:bftree.MaxValueSize]
	got := make([]byte, 0, len(longest))
	inBothModes(t, func(t *testing.T, opts bftree.Options) {
		s := newSubject(t, opts)
		putsOf(s.Tree, key, tooLong).want(t, bftree.ErrTooLarge, "MaxValueSize is 67108864")
		s.verify()
		require(t, s.Put(key, longest))
		s.reopen(opts)
		if got, err := s.AppendGet(got, key); err != nil || !bytes.Equal(got, longest) {
			t.Fatalf("got %d bytes back: %v", len(got), err)
		}
	})
}

func TestTheLargestBatch(t *testing.T) {
	if testing.Short() {
		t.Skip("moves hundreds of megabytes")
	}
	s := openSubject(t, "", bftree.Options{InMemory: true})
	// With its 1-byte key and 6 bytes of header, each put is a quarter of the limit.
	key, value := []byte("k"), make([]byte, bftree.MaxBatchSize/4-7)
	var b bftree.Batch
	for range 4 {
		b.Put(key, value)
	}
	require(t, s.Apply(&b))
	b.Delete(key)
	wantError(t, s.Apply(&b), bftree.ErrTooLarge, "MaxBatchSize", "operation 5")
	if size := s.Stats().ValueBytes; size != bftree.MaxBatchSize/4 {
		t.Fatalf("the value takes %d bytes", size)
	}
	b.Reset()
	b.Delete(key)
	require(t, s.Apply(&b))
	s.verify()
}
