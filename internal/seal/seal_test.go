package seal

import (
	"bytes"
	"errors"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func keyOf(fill byte) *Key { return NewKey(bytes.Repeat([]byte{fill}, KeySize)) }

func TestAMessageOpensOnlyUnchangedAndInItsPlace(t *testing.T) {
	place := Place{StorePage, 7, 4096}
	sealed := keyOf(1).NewSealer().Seal(nil, []byte("message"), place)
	if got, _, err := keyOf(1).Open(bytes.Clone(sealed), place); err != nil || string(got) != "message" || len(sealed) != len(got)+Overhead {
		t.Fatalf("got %q, %v", got, err)
	}
	wantForged := func(key *Key, sealed []byte, at Place) {
		t.Helper()
		if _, _, err := key.Open(bytes.Clone(sealed), at); !errors.Is(err, ErrForged) {
			t.Errorf("%x at %+v: %v", sealed, at, err)
		}
	}
	wantForged(keyOf(2), sealed, place)
	for _, other := range []Place{{TierPage, 7, 4096}, {StorePage, 8, 4096}, {StorePage, 7, 0}} {
		wantForged(keyOf(1), sealed, other)
	}
	for i := range sealed {
		wantForged(keyOf(1), sealed[:i], place)
		sealed[i] ^= 1
		wantForged(keyOf(1), sealed, place)
		sealed[i] ^= 1
	}
}

func TestEqualMessagesAreSealedDifferently(t *testing.T) {
	key, seen := keyOf(1), map[string]bool{}
	for range maxCiphers + 1 {
		sealer := key.NewSealer()
		for range 2 {
			seen[string(sealer.Seal(nil, make([]byte, 16), Place{})[:16])] = true
		}
	}
	if len(seen) != 2*(maxCiphers+1) || len(*key.ciphers.Load()) > maxCiphers {
		t.Errorf("%d distinct messages, %d ciphers kept", len(seen), len(*key.ciphers.Load()))
	}
}

func TestLogRecordsOpenOnlyInOrder(t *testing.T) {
	key := keyOf(1)
	writer := key.NewLog(7, Start{})
	var records [3][]byte
	for i := range records {
		records[i] = writer.mu.sealer.Seal(nil, []byte{byte(i)}, writer.place)
	}
	for _, c := range []struct {
		id    uint64
		order []int
		ok    bool
	}{{7, []int{0, 1, 2}, true}, {7, []int{1, 2}, true}, {7, []int{0, 2}, false}, {7, []int{1, 0}, false}, {7, []int{0, 0}, false}, {8, []int{0}, false}} {
		reader, ok := key.NewLog(c.id, Start{Most: 1}), true
		for _, i := range c.order {
			got, err := reader.Open(bytes.Clone(records[i]))
			ok = ok && err == nil && got[0] == byte(i)
		}
		if ok != c.ok {
			t.Errorf("log %d, records %v: opened is %v", c.id, c.order, ok)
		}
	}
}

func TestAMovedPageIsCorrupt(t *testing.T) {
	raw, err := vfs.NewMemory().OpenPages("/file", vfs.Create, vfs.PageOptions{})
	if err != nil {
		t.Fatal(err)
	}
	file := keyOf(1).Pages(raw, "file", StorePage, 7)
	want := bytes.Repeat(append(bytes.Repeat([]byte("x"), pageRoom), make([]byte, Overhead)...), 2)
	got := make([]byte, len(want))
	_, writeErr := file.WriteAt(want, 0)
	if _, err := file.ReadAt(got, 0); writeErr != nil || err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the pages changed: %v, %v", writeErr, err)
	}
	_, readErr := raw.ReadAt(got, 0)
	if _, err := raw.WriteAt(got[:vfs.PageSize], vfs.PageSize); readErr != nil || err != nil || bytes.Contains(got, want[:16]) {
		t.Fatalf("the pages are in the clear, or: %v, %v", readErr, err)
	}
	if _, err := file.ReadAt(got, 0); !errors.Is(err, fault.ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}
