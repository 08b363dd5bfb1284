package wal

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/internal/vfs"
)

// share runs b.N calls of step, split between writers.
func share(b *testing.B, writers int, step func() error) {
	b.Helper()
	b.ReportAllocs()
	b.ResetTimer()
	var group sync.WaitGroup
	for writer := range writers {
		group.Go(func() {
			for i := writer; i < b.N; i += writers {
				if err := step(); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	b.StopTimer()
}

func appendPut(l *Log) (Position, error) {
	var kind [2]byte
	var key, value [16]byte
	return l.Append(kind[:], key[:], value[:])
}

func BenchmarkAppend(b *testing.B) {
	for _, writers := range []int{1, 2, 16} {
		b.Run(fmt.Sprintf("writers=%d", writers), func(b *testing.B) {
			l := create(b, Config{FS: vfs.OS, Dir: b.TempDir(), FlushEvery: 10 * time.Millisecond})
			share(b, writers, func() error {
				_, err := appendPut(l)
				return err
			})
			must(b, l.Close())
		})
	}
}

func BenchmarkCommit(b *testing.B) {
	for _, writers := range []int{1, 4, 64} {
		b.Run(fmt.Sprintf("writers=%d", writers), func(b *testing.B) {
			l := create(b, Config{FS: vfs.OS, Dir: b.TempDir()})
			share(b, writers, func() error {
				position, err := appendPut(l)
				if err != nil {
					return err
				}
				return l.Wait(position)
			})
			must(b, l.Close())
		})
	}
}

func BenchmarkReplay(b *testing.B) {
	c := configOn(b, vfs.NewMemory())
	l := create(b, c)
	for range b.N {
		_, err := appendPut(l)
		must(b, err)
	}
	must(b, l.Close())
	b.ResetTimer()
	_, err := Replay(c, 1, func([]byte) error { return nil })
	must(b, err)
}

// BenchmarkAppendBetweenWork shows what Append adds when writers do something
// else too, so that the lock moves between cores on every call.
func BenchmarkAppendBetweenWork(b *testing.B) {
	for _, logged := range []bool{false, true} {
		b.Run(fmt.Sprintf("logged=%t", logged), func(b *testing.B) {
			l := create(b, Config{FS: vfs.OS, Dir: b.TempDir(), FlushEvery: 10 * time.Millisecond})
			share(b, 2, func() (err error) {
				if work() != 0 && logged {
					_, err = appendPut(l)
				}
				return err
			})
			must(b, l.Close())
		})
	}
}

// work takes about as long as a cached Put.
func work() uint64 {
	state := uint64(1)
	for range 250 {
		state = (state ^ state>>29) * 0x9E3779B97F4A7C15
	}
	return state
}
