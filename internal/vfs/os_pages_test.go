package vfs

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

var osModes = []struct {
	name string
	io   IOMode
}{{"auto", IOAuto}, {"uring", IOUring}, {"poll", IOUringPoll}, {"syscall", IOSyscall}}

// osOpenPages skips the test if the machine lacks what opts demands.
func osOpenPages(t testing.TB, path string, mode Mode, opts PageOptions) PageFile {
	t.Helper()
	file, err := OS.OpenPages(path, mode, opts)
	if err != nil && (strings.Contains(err.Error(), "demands io_uring") || strings.Contains(err.Error(), "DirectIO")) {
		t.Skip(err)
	}
	osMust(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func osEachRoute(t *testing.T, test func(t *testing.T, path string, opts PageOptions)) {
	for _, mode := range osModes {
		for _, direct := range []bool{false, true} {
			opts := PageOptions{IO: mode.io, Direct: direct}
			t.Run(mode.name+"-"+opts.caching(), func(t *testing.T) {
				test(t, filepath.Join(t.TempDir(), "pages"), opts)
			})
		}
	}
}

// osRequests cuts a buffer into requests for the given pages.
func osRequests(pages ...int) []Request {
	data := AlignedBuffer(len(pages) * PageSize)
	requests := make([]Request, len(pages))
	for i, page := range pages {
		requests[i] = Request{Buffer: data[i*PageSize:][:PageSize], Offset: int64(page) * PageSize, Err: fs.ErrInvalid}
	}
	return requests
}

// osStamp fills a buffer with bytes that tell its offset and version.
func osStamp(buffer []byte, offset int64, version int) {
	for i := 0; i < len(buffer); i += 512 {
		binary.LittleEndian.PutUint64(buffer[i:], uint64(offset)+uint64(i)+uint64(version+1)<<48)
	}
}

// osRoundTrip writes pages as one batch, and reads them back in another order.
func osRoundTrip(file PageFile, pages []int, version int) error {
	writes := osRequests(pages...)
	for _, write := range writes {
		osStamp(write.Buffer, write.Offset, version)
	}
	file.WriteBatch(writes)
	reads := osRequests(append(slices.Clone(pages[1:]), pages[0])...)
	file.ReadBatch(reads)
	for i, read := range reads {
		write := writes[(i+1)%len(writes)]
		if write.Err != nil || read.Err != nil || !bytes.Equal(read.Buffer, write.Buffer) {
			return fmt.Errorf("offset %d did not come back: %w, %w", read.Offset, write.Err, read.Err)
		}
	}
	return nil
}

// osCrowd has goroutines make round trips of up to maxBatch pages, each in a
// part of the file of its own.
func osCrowd(t *testing.T, file PageFile, goroutines, maxBatch int) {
	var group sync.WaitGroup
	for seed := range goroutines {
		group.Go(func() {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			for version := range 4 {
				pages := random.Perm(maxBatch)[:1+random.IntN(maxBatch)]
				for i := range pages {
					pages[i] += seed * maxBatch
				}
				if version%2 == 1 {
					slices.Sort(pages)
				}
				if err := osRoundTrip(file, pages, version); err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
			}
		})
	}
	group.Wait()
}

func TestOSPagesConcurrently(t *testing.T) {
	osEachRoute(t, func(t *testing.T, path string, opts PageOptions) {
		file := osOpenPages(t, path, Create, opts)
		osCrowd(t, file, 2, 400)
		osCrowd(t, file, 100, 3)
		osCrowd(t, file, 12, 30)
	})
}

func TestOSPagesLargeAndFar(t *testing.T) {
	osEachRoute(t, func(t *testing.T, path string, opts PageOptions) {
		file := osOpenPages(t, path, Create, opts)
		file.ReadBatch(nil)
		file.WriteBatch(nil)
		written, read := AlignedBuffer(3<<20), AlignedBuffer(3<<20)
		osStamp(written, 0, 0)
		n, err := file.WriteAt(written, PageSize)
		osMust(t, err)
		m, err := file.ReadAt(read, PageSize)
		if osMust(t, err); n != len(written) || m != n || !bytes.Equal(read, written) {
			t.Fatalf("wrote %d bytes and read %d, or other ones", n, m)
		}
		osMust(t, osRoundTrip(file, []int{801, 3, 800}, 1))
		osWantSize(t, file, 802*PageSize)
		if os.PathSeparator == '/' { // Windows would fill the hole
			const beyond4GiB = 1<<20 + 3
			osMust(t, osRoundTrip(file, []int{beyond4GiB, 3}, 2))
			osWantSize(t, file, (beyond4GiB+1)*PageSize)
		}
	})
}

func TestOSPagesEndOfFile(t *testing.T) {
	osEachRoute(t, func(t *testing.T, path string, opts PageOptions) {
		const size = 2*PageSize + 100
		osMust(t, os.WriteFile(path, bytes.Repeat([]byte{7}, size), 0o600))
		file := osOpenPages(t, path, ReadOnly, opts)
		if n, err := file.ReadAt(AlignedBuffer(4*PageSize), 0); n != size || err != io.EOF { //nolint:errorlint // io.ReaderAt gives it bare
			t.Errorf("read %d bytes, %v; want %d, EOF", n, err, size)
		}
		requests := osRequests(9, 0, 1, 2, 3, 0)
		file.ReadBatch(requests)
		for i, want := range []error{io.EOF, nil, nil, io.EOF, io.EOF, nil} {
			if osWant(t, requests[i].Err, want); want == nil && requests[i].Buffer[PageSize-1] != 7 {
				t.Errorf("request %d was not filled", i)
			}
		}
	})
}

func TestOSPagesErrors(t *testing.T) {
	osEachRoute(t, func(t *testing.T, path string, opts PageOptions) {
		_, err := OS.OpenPages(path, ReadWrite, opts)
		osWant(t, err, fs.ErrNotExist)
		osMust(t, os.WriteFile(path, make([]byte, 4*PageSize), 0o600))
		file := osOpenPages(t, path, ReadOnly, opts)
		wantFailure := func(what string, transfer func([]Request), pages ...int) {
			requests := osRequests(pages...)
			transfer(requests)
			for _, request := range requests {
				if request.Err == nil || !strings.Contains(request.Err.Error(), path) {
					t.Errorf("%s at %d gave %v", what, request.Offset, request.Err)
				}
			}
		}
		wantFailure("a write to a read-only file", file.WriteBatch, 0)
		wantFailure("a write to a read-only file", file.WriteBatch, 0, 1, 9)
		wantFailure("a read", file.ReadBatch, -1)
		wantFailure("a read", file.ReadBatch, -1, -3)
		osMust(t, file.Close())
		wantFailure("a read after Close", file.ReadBatch, 0)
		wantFailure("a read after Close", file.ReadBatch, 0, 2)
		wantFailure("a write after Close", file.WriteBatch, 0, 2)
		osWant(t, file.Close(), fs.ErrClosed)
	})
}

func TestOSPagesDoNotAllocate(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("sync.Pool drops items under the race detector")
	}
	osEachRoute(t, func(t *testing.T, path string, opts PageOptions) {
		file := osOpenPages(t, path, Create, opts)
		requests := osRequests(0, 1, 5, 3)
		allocations := testing.AllocsPerRun(10, func() {
			file.WriteBatch(requests)
			file.WriteBatch(requests[:1])
			file.ReadBatch(requests)
			file.ReadBatch(requests[:1])
		})
		if osMust(t, requests[0].Err); allocations != 0 {
			t.Errorf("%v allocations", allocations)
		}
	})
}

func TestFirstSpan(t *testing.T) {
	apart := osRequests(0, 1, 2)
	apart[1].Buffer, apart[2].Buffer = apart[2].Buffer, apart[1].Buffer
	capped := osRequests(0, 1)
	capped[0].Buffer = slices.Clip(capped[0].Buffer)
	ascending := make([]int, 300)
	for i := range ascending {
		ascending[i] = i
	}
	for name, test := range map[string]struct {
		requests []Request
		want     int
	}{
		"adjacent":        {osRequests(4, 5, 6, 8), 3},
		"descending":      {osRequests(5, 4), 1},
		"apart in memory": {apart, 1},
		"capped":          {capped, 1},
		"long":            {osRequests(ascending...), maxSpanBytes / PageSize},
	} {
		if got := firstSpan(test.requests); len(got.requests) != test.want || len(got.buffer) != test.want*PageSize {
			t.Errorf("%s: %d requests in %d bytes, want %d", name, len(got.requests), len(got.buffer), test.want)
		}
	}
}
