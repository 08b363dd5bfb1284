package vfs

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

// The benchmarks use a file under TMPDIR, which should be on the device in question.
const benchPages = 16384

// benchPath returns a file of benchPages incompressible pages.
func benchPath(b *testing.B) string {
	b.Helper()
	path := filepath.Join(b.TempDir(), "pages")
	file := osOpenPages(b, path, Create, PageOptions{IO: IOSyscall, Direct: true})
	data := AlignedBuffer(benchPages * PageSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	if _, err := file.WriteAt(data, 0); err != nil {
		b.Fatal(err)
	}
	if err := file.Sync(); err != nil {
		b.Fatal(err)
	}
	return path
}

// benchLoad is a number of goroutines that each run batches of one size.
type benchLoad struct {
	goroutines, batch int
	adjacent          bool
}

func (l benchLoad) String() string {
	name := fmt.Sprintf("goroutines=%d/batch=%d", l.goroutines, l.batch)
	if l.adjacent {
		name += "adjacent"
	}
	return name
}

// run moves about b.N pages, with a microsecond of work after each batch.
func (l benchLoad) run(b *testing.B, transfer func([]Request)) {
	var pages, sink atomic.Int64
	var group sync.WaitGroup
	b.ResetTimer()
	for seed := range uint64(l.goroutines) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(b.N)))
			requests := benchRequests(l.batch)
			for pages.Load() < int64(b.N) {
				l.scatter(requests, random)
				transfer(requests)
				benchCheck(b, requests)
				pages.Add(int64(l.batch))
				sink.Add(benchWork(requests[0].Offset))
			}
		})
	}
	group.Wait()
	b.ReportMetric(float64(pages.Load())/b.Elapsed().Seconds(), "pages/s")
}

func (l benchLoad) scatter(requests []Request, random *rand.Rand) {
	for i := range requests {
		if l.adjacent && i > 0 {
			requests[i].Offset = requests[i-1].Offset + PageSize
		} else {
			requests[i].Offset = random.Int64N(int64(benchPages-l.batch)) * PageSize
		}
	}
}

func benchWork(x int64) int64 {
	for range 700 {
		x = x*6364136223846793005 + 1
	}
	return x
}

func benchRequests(count int) []Request {
	data := AlignedBuffer(count * PageSize)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	requests := make([]Request, count)
	for i := range requests {
		requests[i].Buffer = data[i*PageSize:][:PageSize]
	}
	return requests
}

func benchCheck(b *testing.B, requests []Request) {
	for _, request := range requests {
		if request.Err != nil {
			b.Error(request.Err)
		}
	}
}

func benchEach(b *testing.B, direct bool, loads []benchLoad, transfer func(PageFile, []Request)) {
	path := benchPath(b)
	for _, load := range loads {
		for _, mode := range osModes {
			b.Run(fmt.Sprintf("%v/io=%s", load, mode.name), func(b *testing.B) {
				file := osOpenPages(b, path, Create, PageOptions{IO: mode.io, Direct: direct})
				if !direct { // fill the page cache
					if _, err := file.ReadAt(AlignedBuffer(benchPages*PageSize), 0); err != nil {
						b.Fatal(err)
					}
				}
				load.run(b, func(requests []Request) { transfer(file, requests) })
			})
		}
	}
}

func BenchmarkDirectRead(b *testing.B) {
	benchEach(b, true, []benchLoad{
		{1, 1, false}, {2, 1, false}, {4, 1, false}, {16, 1, false}, {64, 1, false}, {512, 1, false},
		{16, 3, false}, {1, 64, false}, {1, 256, false}, {1, 64, true},
	}, PageFile.ReadBatch)
}

func BenchmarkDirectWrite(b *testing.B) {
	benchEach(b, true, []benchLoad{{1, 1, false}, {16, 1, false}, {1, 64, false}, {1, 64, true}}, PageFile.WriteBatch)
}

func BenchmarkCachedRead(b *testing.B) {
	benchEach(b, false, []benchLoad{{1, 1, false}, {1, 64, false}}, PageFile.ReadBatch)
}

func BenchmarkCachedWrite(b *testing.B) {
	benchEach(b, false, []benchLoad{{1, 1, false}, {1, 64, false}, {1, 64, true}}, PageFile.WriteBatch)
}

// BenchmarkDirectAppend extends a file by batches that cannot be joined into one write.
func BenchmarkDirectAppend(b *testing.B) {
	for _, batch := range []int{1, 2, 8, 64} {
		for _, mode := range osModes {
			b.Run(fmt.Sprintf("batch=%d/io=%s", batch, mode.name), func(b *testing.B) {
				file := osOpenPages(b, filepath.Join(b.TempDir(), "pages"), Create, PageOptions{IO: mode.io, Direct: true})
				var end int64
				benchLoad{goroutines: 1, batch: batch}.run(b, func(requests []Request) {
					for i := range slices.Backward(requests) {
						requests[i].Offset = end
						end += PageSize
					}
					file.WriteBatch(requests)
				})
			})
		}
	}
}
