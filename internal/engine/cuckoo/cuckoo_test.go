package cuckoo

import (
	"math/rand/v2"
	"testing"
)

func TestPresentKeysAlwaysPassAndAbsentOnesSeldom(t *testing.T) {
	const sizes, probes = 500, 200
	random := rand.New(rand.NewPCG(1, 0))
	var hashes []Hash
	var filter Filter
	passed, keys, bytes := 0, 0, 0
	for range sizes {
		if filter = Build(filter, hashes); len(filter) == 0 {
			t.Fatalf("no filter for %d keys", len(hashes))
		}
		for i, h := range hashes {
			if !filter.MayContain(h) {
				t.Fatalf("key %d of %d is denied", i, len(hashes))
			}
		}
		for range probes {
			if filter.MayContain(Hash(random.Uint64())) {
				passed++
			}
		}
		keys, bytes = keys+len(hashes), bytes+len(filter)
		hashes = append(hashes, Hash(random.Uint64()))
	}
	if passed > sizes*probes/400 || bytes > 2*keys {
		t.Errorf("%d of %d absent keys passed, at %d bytes for %d keys", passed, sizes*probes, bytes, keys)
	}
}

func TestTooManyCollisionsGiveAFilterThatDeniesNothing(t *testing.T) {
	hashes := make([]Hash, 2*bucketSlots+1)
	if filter := Build(nil, hashes); len(filter) != 0 || !filter.MayContain(HashOf([]byte("any"))) {
		t.Fatalf("got the filter %x", filter)
	}
}
