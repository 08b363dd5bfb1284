package bftree_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"

	"github.com/gobftree/go-bftree/bftree"
)

// order returns a document that shares much with others, and little with itself.
func order(seed int) []byte {
	r := rand.New(rand.NewPCG(uint64(seed), 0))
	return fmt.Appendf(nil, `{"order_number":%d,"customer_reference":%d,"status":"awaiting shipment","currency":"EUR",`+
		`"delivery":{"method":"standard parcel","instructions":"leave with a neighbour"},"total_including_tax":%d}`,
		seed, r.IntN(1e6), r.IntN(1e5))
}

func logLine(seed int) []byte {
	return fmt.Appendf(nil, "level=WARNING component=scheduler message='THE QUEUE IS BEHIND ITS DEADLINE; WORKERS WILL BE ADDED' "+
		"retry_policy=EXPONENTIAL_BACKOFF origin=background-maintenance sequence=%d", seed)
}

// shrinkage puts documents, and returns the share of their bytes that compression saved.
func (s *subject) shrinkage(from, to int, document func(int) []byte) float64 {
	before, raw := s.Stats().BytesSaved, 0
	for i := from; i < to; i++ {
		s.put(keyOf(i%5000), document(i))
		if raw += len(document(i)); i%500 == 0 {
			synctest.Wait() // for a training
		}
	}
	return float64(s.Stats().BytesSaved-before) / float64(raw)
}

func TestCompressTrainsAndTrainsAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := bftree.Options{Compress: true, Durability: bftree.NoLog}
		s := newSubject(t, opts)
		untrained := s.shrinkage(0, 500, order)
		s.shrinkage(500, 25_000, order)
		if trained := s.shrinkage(0, 500, order); untrained > 0.3 || trained < 0.6 {
			t.Errorf("orders shrank by %.2f at first, and by %.2f later", untrained, trained)
		}
		untrained = s.shrinkage(0, 500, logLine)
		s.shrinkage(0, 50_000, logLine)
		if trained := s.shrinkage(0, 500, logLine); untrained > 0.3 || trained < 0.6 {
			t.Errorf("other data shrank by %.2f at first, and by %.2f later", untrained, trained)
		}
		s.shrinkage(0, 500, order)
		s.reopen(opts)
		if trained := s.shrinkage(500, 1000, logLine); trained < 0.6 {
			t.Errorf("after Open, the data shrank by %.2f", trained)
		}
		s.reopen(bftree.Options{})
		s.verify()
	})
}

func TestCompressSkipsWhatDoesNotShrink(t *testing.T) {
	s := newSubject(t, bftree.Options{Compress: true})
	for size := range 100 {
		s.put(keyOf(size), randomBytes(size, size*size))
	}
	if saved := s.Stats().BytesSaved; saved != 0 {
		t.Errorf("random bytes shrank by %d", saved)
	}
	s.verify()
}

func TestCompressedValuesAreTheSameToEveryCall(t *testing.T) {
	s := newSubject(t, bftree.Options{Compress: true})
	for _, size := range []int{100, largeValue, 3 << 20} {
		value, other := valueOf(1, size), valueOf(2, size)
		s.put(keyOf(size), value)
		if info, err := s.Stat(keyOf(size)); info.Size != size || err != nil {
			t.Errorf("Stat of %d bytes = %+v, %v", size, info, err)
		}
		for _, want := range []bool{true, false} {
			if swapped, err := s.CompareAndSwap(keyOf(size), value, other); swapped != want || err != nil {
				t.Errorf("CompareAndSwap of %d bytes = %v, %v; want %v", size, swapped, err, want)
			}
		}
		require(t, s.Update(func(tx *bftree.Tx) error {
			require(t, tx.Put(keyOf(size), value))
			verifyRecords(t, s.want, tx)
			return nil
		}))
	}
	if stats := s.Stats(); stats.BytesSaved < 6<<20 {
		t.Errorf("saved %d bytes", stats.BytesSaved)
	}
	s.verify()
}

func TestCompactCompressesWhatWasStoredBefore(t *testing.T) {
	s := newSubject(t, bftree.Options{Durability: bftree.NoLog})
	for i := range 10_000 {
		s.put(keyOf(i), order(i))
	}
	s.put(keyOf(-1), valueOf(1, 500_000))
	require(t, s.Compact(t.Context()))
	before := s.Stats().DiskBytes
	s.reopen(bftree.Options{Compress: true})
	require(t, s.Compact(t.Context()))
	if after := s.Stats().DiskBytes; after > before*2/5 {
		t.Errorf("the store went from %d bytes to %d", before, after)
	}
	s.reopen(bftree.Options{ReadOnly: true})
	s.verify()
}

func TestCopiesCarryTheDictionaries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSubject(t, bftree.Options{Compress: true, Durability: bftree.NoLog})
		s.shrinkage(0, 3000, order)
		backup, _ := simulatedDir(t)
		require(t, s.Backup(t.Context(), backup))
		verifyRecords(t, s.want, openSubject(t, backup, bftree.Options{}))

		var stream bytes.Buffer
		snapshot := s.snapshot()
		defer snapshot.Close()
		require(t, errorOf(snapshot.WriteTo(&stream)))
		verifyRecords(t, s.want, openFileSubject(t, fileWith(t, stream.Bytes()), bftree.Options{IO: bftree.IOSyscall}))
		if stream.Len() > 3000*len(order(0))*3/4 {
			t.Errorf("the stream has %d bytes", stream.Len())
		}
	})
}
