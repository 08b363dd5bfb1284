package bftree_test

import (
	"errors"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func TestALargeSwapThatDoesNotMatchWritesNothing(t *testing.T) {
	dir, disk := simulatedDir(t)
	s := openSubject(t, dir, bftree.Options{})
	s.put(keyOf(1), []byte("present"))
	disk.SetCapacity(disk.Used())
	for _, old := range [][]byte{nil, []byte("another"), valueOf(1, largeValue)} {
		if swapped, err := s.CompareAndSwap(keyOf(1), old, valueOf(2, 100_000)); swapped || err != nil {
			t.Errorf("CompareAndSwap from %.10q = %v, %v", old, swapped, err)
		}
	}
	disk.SetCapacity(simdisk.Unlimited)
	s.put(keyOf(2), nil)
	s.verify()
}

func TestAFailedReadDuringAMergeDoesNotStick(t *testing.T) {
	for name, keyAt := range map[string]func(n int) []byte{
		"eviction": func(n int) []byte { return keyOf(n * 37 % 3000) },
		"a split":  func(n int) []byte { return append(keyOf(1500), keyOf(n*37%3000)...) },
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, opts bftree.Options) {
				dir, disk := simulatedDir(t)
				s := openSubject(t, dir, opts)
				s.load(3000, 100)
				s.reopen(opts)
				disk.FailMatching(func(call simdisk.Call) bool { return call.Op == simdisk.OpRead })
				for n := range 1000 {
					key, value := keyAt(n), valueOf(-n, 300)
					s.expect(key, value)
					if err := s.Put(key, value); errors.Is(err, simdisk.ErrInjected) {
						disk.Heal()
						s.put(key, value)
						break
					} else {
						require(t, err)
					}
				}
				if _, failed := disk.Heal(); !failed {
					t.Fatal("no read failed")
				}
				for n := range 1000 {
					s.put(keyAt(n), valueOf(n, 200))
				}
				s.reopen(opts)
				s.verify()
			})
		})
	}
}
