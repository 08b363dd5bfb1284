package bftree_test

import (
	"math/rand/v2"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
)

func TestWritesDisplaceOnlyAHotSetThatIsNotRead(t *testing.T) {
	const count, hot, rounds = 60_000, 5_000, 15
	s := openSubject(t, "", bftree.Options{CacheSize: 512 << 10, InMemory: true})
	s.load(count, 32)
	random, value := rand.New(rand.NewPCG(1, 0)), valueOf(0, 32)
	write := func(puts int) {
		for range puts {
			require(t, s.Put(keyOf(hot+random.IntN(count-hot)), value))
		}
	}
	misses := func() uint64 {
		before := s.Stats().Misses
		for i := range hot {
			require(t, errorOf(s.Get(keyOf(i))))
		}
		return s.Stats().Misses - before
	}

	misses()
	misses()
	// Between two reads of a key, the writes fill all the room that is left.
	before := s.Stats().Misses
	for i := range rounds * hot {
		write(1)
		require(t, errorOf(s.Get(keyOf(i%hot))))
	}
	if missed := (s.Stats().Misses - before) / rounds; missed > hot/10 {
		t.Errorf("under writes, %d of %d hot keys miss the cache", missed, hot)
	}
	write(rounds * hot)
	if missed := misses(); missed < hot/2 {
		t.Errorf("long after the reads stopped, only %d of %d keys had left the cache", missed, hot)
	}
}
