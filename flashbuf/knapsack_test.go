package flashbuf

import (
	"math/rand/v2"
	"testing"
)

func sumOf(items []item, in func(i int) bool) (sum item) {
	for i, it := range items {
		if in(i) {
			sum.bytes += it.bytes
			sum.writes += it.writes
		}
	}
	return sum
}

// bruteForce tries every subset.
func bruteForce(items []item, goal int64) item {
	best := sumOf(items, func(int) bool { return true })
	for subset := range 1 << len(items) {
		sum := sumOf(items, func(i int) bool { return subset>>i&1 != 0 })
		if sum.bytes >= goal && (sum.writes < best.writes || sum.writes == best.writes && sum.bytes > best.bytes) {
			best = sum
		}
	}
	return best
}

func TestKnapsackMatchesBruteForce(t *testing.T) {
	var k knapsack // shared, so that stale scratch space would show
	for seed := range uint64(3000) {
		random := rand.New(rand.NewPCG(seed, 0))
		items := make([]item, random.IntN(12))
		mostBytes, mostWrites := int64(2)<<random.IntN(14), 1+random.IntN(maxWrites)
		for i := range items {
			items[i] = item{bytes: 1 + random.Int64N(mostBytes), writes: 1 + random.IntN(mostWrites)}
		}
		goal := random.Int64N(mostBytes*int64(len(items))*2/3 + 1)
		k.solve(items, goal)
		if got, want := sumOf(items, func(i int) bool { return items[i].chosen }), bruteForce(items, goal); got != want {
			t.Fatalf("seed %d: for %d bytes of %+v, chose %+v, want %+v", seed, goal, items, got, want)
		}
	}
}
