package vfs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
)

// wantError fails unless err matches want, which may be nil.
func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func createWith(t *testing.T, fsys FS, path string, content []byte) File {
	t.Helper()
	file, err := fsys.Open(path, Create)
	wantError(t, err, nil)
	t.Cleanup(func() { _ = file.Close() })
	_, err = file.WriteAt(content, 0)
	wantError(t, err, nil)
	return file
}

func wantNames(t *testing.T, fsys FS, dir string, want ...string) {
	t.Helper()
	if got, err := fsys.List(dir); err != nil || !slices.Equal(got, want) {
		t.Fatalf("%s holds %q with error %v, want %q", dir, got, err, want)
	}
}

func noise(random *rand.Rand, size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(1 + random.IntN(255))
	}
	return data
}

// compareWithSlice checks that file, which holds model, acts as a slice would.
func compareWithSlice(t *testing.T, random *rand.Rand, file File, model []byte) {
	t.Helper()
	draw := func(pages int) int { return max(0, random.IntN(pages)*PageSize+random.IntN(2)*(random.IntN(200)-100)) }
	resize := func(size int) { model = append(model, make([]byte, max(0, size-len(model)))...)[:size] }
	for range 60 {
		offset, data := draw(12), noise(random, 1+max(0, draw(4)-1))
		switch random.IntN(8) {
		case 0:
			wantError(t, file.Truncate(int64(offset)), nil)
			resize(offset)
		case 1, 2:
			_, err := file.WriteAt(data, int64(offset))
			wantError(t, err, nil)
			resize(max(len(model), offset+len(data)))
			copy(model[offset:], data)
		default:
			want := model[min(offset, len(model)):min(offset+len(data), len(model))]
			n, err := file.ReadAt(data, int64(offset))
			if !bytes.Equal(data[:n], want) || errors.Is(err, io.EOF) != (n < len(data)) {
				t.Fatalf("%d bytes at %d of %d: wrong bytes, count %d or error %v", len(data), offset, len(model), n, err)
			}
		}
		if size, err := file.Size(); err != nil || size != int64(len(model)) {
			t.Fatalf("size %d with error %v, want %d", size, err, len(model))
		}
	}
}

func TestMemoryFileActsAsASlice(t *testing.T) {
	for seed := range uint64(50) {
		t.Logf("seed %d", seed)
		compareWithSlice(t, rand.New(rand.NewPCG(seed, 0)), createWith(t, NewMemory(), "file", nil), nil)
	}
}

func TestMemoryIsSparseAndTruncateGivesItBack(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	file := createWith(t, NewMemory(), "file", make([]byte, 16<<20))
	_, err := file.WriteAt([]byte{1}, 1<<50)
	wantError(t, err, nil)
	wantError(t, file.Truncate(1), nil)
	if kept := heap() - before; kept > 2<<20 {
		t.Fatalf("%d bytes are still held", kept)
	}
}

func TestMemoryNamesModesAndLocks(t *testing.T) {
	memory := NewMemory()
	_, err := memory.Open("a/b/file", Create)
	wantError(t, err, fs.ErrNotExist)
	wantError(t, memory.SyncDir("a"), fs.ErrNotExist)
	wantError(t, memory.MkdirAll("a/b/c"), nil)
	_, err = memory.Open("a/b/file", ReadWrite)
	wantError(t, err, fs.ErrNotExist)
	createWith(t, memory, "a/b/file", []byte("x"))
	wantError(t, memory.MkdirAll("a/b/file/d"), fs.ErrExist)
	wantNames(t, memory, "a/b/", "c", "file")

	reader, err := memory.Open("a/./b/file", ReadOnly)
	wantError(t, err, nil)
	wantError(t, reader.Truncate(0), fs.ErrPermission)
	_, err = reader.ReadAt(make([]byte, 1), -1)
	wantError(t, err, fs.ErrInvalid)
	wantError(t, reader.Close(), nil)
	wantError(t, reader.Sync(), fs.ErrClosed)

	for range 2 {
		lock, err := openLocked(memory, "a/b/file", ReadWrite)
		wantError(t, err, nil)
		_, err = openLocked(memory, "a/b/file", ReadWrite)
		wantError(t, err, fault.ErrLocked)
		wantError(t, lock.Close(), nil)
	}
	wantError(t, memory.Remove("a/b/file"), nil)
	wantError(t, memory.Remove("a/b/file"), fs.ErrNotExist)
	wantNames(t, memory, "a/b", "c")
}

func TestMemoryAndOverlayPagesInParallel(t *testing.T) {
	base := NewMemory()
	createWith(t, base, "file", make([]byte, 100*PageSize))
	for _, fsys := range []FS{NewOverlay(base), NewMemory()} {
		file, err := fsys.OpenPages("file", Create, PageOptions{})
		wantError(t, err, nil)
		var group sync.WaitGroup
		for worker := range 4 {
			group.Go(func() {
				for page := worker; page < 200; page += 4 {
					out := []Request{{Buffer: bytes.Repeat([]byte{byte(page)}, PageSize), Offset: int64(page) * PageSize}}
					in := []Request{{Buffer: AlignedBuffer(PageSize), Offset: out[0].Offset}}
					file.WriteBatch(out)
					file.ReadBatch(in)
					if err := errors.Join(out[0].Err, in[0].Err); err != nil || !bytes.Equal(in[0].Buffer, out[0].Buffer) {
						t.Errorf("page %d differs, error %v", page, err)
					}
				}
			})
		}
		group.Wait()
	}
}
