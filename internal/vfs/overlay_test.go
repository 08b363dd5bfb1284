package vfs

import (
	"bytes"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
)

func TestOverlayFileActsAsASliceAndSparesItsBase(t *testing.T) {
	for seed := range uint64(50) {
		t.Logf("seed %d", seed)
		random := rand.New(rand.NewPCG(seed, 0))
		base, content := NewMemory(), noise(random, random.IntN(12*PageSize))
		original := createWith(t, base, "file", content)
		compareWithSlice(t, random, createWith(t, NewOverlay(base), "file", nil), bytes.Clone(content))

		after := make([]byte, len(content)+1)
		if n, _ := original.ReadAt(after, 0); !bytes.Equal(after[:n], content) {
			t.Fatal("the base file changed")
		}
	}
}

func TestOverlayKeepsNamesToItself(t *testing.T) {
	base := NewMemory()
	wantError(t, base.MkdirAll("dir"), nil)
	createWith(t, base, "dir/gone", []byte("old"))
	createWith(t, base, "dir/kept", []byte("old"))
	overlay := NewOverlay(base)

	wantError(t, overlay.Remove("dir/gone"), nil)
	wantError(t, overlay.Remove("dir/gone"), fs.ErrNotExist)
	_, err := overlay.Open("dir/gone", ReadOnly)
	wantError(t, err, fs.ErrNotExist)
	_, err = overlay.Open("nowhere/new", Create)
	wantError(t, err, fs.ErrNotExist)
	wantError(t, overlay.MkdirAll("dir/sub"), nil)
	createWith(t, overlay, "dir/sub/new", nil)
	wantNames(t, overlay, "dir", "kept", "sub")
	wantNames(t, overlay, "dir/sub", "new")
	wantNames(t, base, "dir", "gone", "kept")

	// A second handle sees the writes of the first, and no removed bytes.
	for path, want := range map[string]string{"dir/gone": "X", "dir/kept": "Xld"} {
		wantError(t, createWith(t, overlay, path, []byte("X")).Close(), nil)
		got := make([]byte, 4)
		if n, _ := createWith(t, overlay, path, nil).ReadAt(got, 0); string(got[:n]) != want {
			t.Errorf("%s holds %q, want %q", path, got[:n], want)
		}
	}

	_, err = openLocked(overlay, "dir/kept", ReadWrite)
	wantError(t, err, nil)
	_, err = openLocked(base, "dir/kept", ReadWrite)
	wantError(t, err, fault.ErrLocked)
}

func TestOverlayBatchMixesChangedAndInheritedPages(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	createWith(t, OS, path, bytes.Repeat([]byte{1}, 3*PageSize))
	file, err := NewOverlay(OS).OpenPages(path, ReadWrite, PageOptions{})
	wantError(t, err, nil)
	_, err = file.WriteAt(AlignedBuffer(PageSize), PageSize)
	wantError(t, err, nil)

	requests := make([]Request, 4)
	for i := range requests {
		requests[i] = Request{Buffer: AlignedBuffer(PageSize), Offset: int64(i) * PageSize, Err: fs.ErrInvalid}
	}
	file.ReadBatch(requests)
	for i, want := range []byte{1, 0, 1} {
		wantError(t, requests[i].Err, nil)
		if bytes.Count(requests[i].Buffer, []byte{want}) != PageSize {
			t.Errorf("page %d is not all %d", i, want)
		}
	}
	wantError(t, requests[3].Err, io.EOF)
	if file.Route() == "memory" {
		t.Error("the route is not that of the base")
	}
	wantError(t, file.Close(), nil)
}
