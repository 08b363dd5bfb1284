package pack_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/disk/pack"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/testkit/enginetest"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

func TestATreeFillsLeavesAcrossFlushes(t *testing.T) {
	const count = 3000
	f := enginetest.New(t, enginetest.Options{})
	packed := pack.NewTree(f.File, enginetest.Fanout, 0)
	for i := range count {
		key, value := enginetest.Key(i), fmt.Appendf(nil, "%100d", i)
		f.Model.Put(key, value)
		enginetest.Must(t, packed.Add(key, new(tagged.Plain(value))))
		if i%50 == 0 {
			enginetest.Must(t, packed.Flush())
		}
		if !bytes.Equal(packed.LastKey(), key) {
			t.Fatalf("the last key is %s, want %s", packed.LastKey(), key)
		}
	}
	root, err := packed.Finish()
	enginetest.Must(t, err)
	if fill := root.Fill * mapping.FillUnit / root.Leaves; fill < minipage.LeafSize*9/10 {
		t.Errorf("%d leaves hold %d bytes each", root.Leaves, fill)
	}
	enginetest.Must(t, f.ReplaceAll(root, &packed.Slots))
	f.Verify()
}

func writeStore(ctx context.Context, f *enginetest.Fixture, w io.Writer) (int64, error) {
	it := f.Live().NewIter(record.Span{}, engine.Passing)
	defer it.Close()
	return pack.WriteStore(ctx, w, it, enginetest.Fanout, nil)
}

func TestWriteStoreMakesAFileThatOpens(t *testing.T) {
	for _, count := range []int{0, 1, 1200} { // The last takes several flushes.
		source := enginetest.New(t, enginetest.Options{})
		for i := range count {
			source.Put(i, 1000+9000*(i%100/99))
		}
		var file bytes.Buffer
		if written, err := writeStore(t.Context(), source, &file); err != nil || written != int64(file.Len()) {
			t.Fatalf("%d bytes were counted, and %d written: %v", written, file.Len(), err)
		}
		f := enginetest.FromFile(t, file.Bytes(), enginetest.Options{})
		f.Model = slices.Clone(source.Model)
		f.Verify()
		f.Put(0, 5000)
		f.Reopen(enginetest.Options{}).Verify()
	}
}

// shortWriter takes that many bytes, and then reports short writes with no error.
type shortWriter int

func (w *shortWriter) Write(data []byte) (int, error) {
	n := min(len(data), int(*w))
	*w -= shortWriter(n)
	return n, nil
}

func TestWriteStoreReportsEveryShortWriteAndCancellation(t *testing.T) {
	f := enginetest.Cold(t, 200, enginetest.Options{})
	f.Put(100, 5000)
	size, err := writeStore(t.Context(), f, io.Discard)
	enginetest.Must(t, err)
	for room := int64(1); room < size; room += space.SlotSize {
		if written, err := writeStore(t.Context(), f, new(shortWriter(room))); written != room || !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("with room for %d bytes, got %d and %v", room, written, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := writeStore(ctx, f, io.Discard); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
