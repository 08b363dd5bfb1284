package disk

import (
	"bytes"
	"errors"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/seal"
)

func TestASignedHeaderNeedsItsKey(t *testing.T) {
	key, other := seal.NewKey(make([]byte, seal.KeySize)), seal.NewKey(bytes.Repeat([]byte{1}, seal.KeySize))
	if got, err := decodeHeader(sampleHeader.Encode(key), key); err != nil || got != sampleHeader {
		t.Fatalf("got %+v, %v", got, err)
	}
	for i, keys := range [][2]*seal.Key{{key, nil}, {nil, key}, {key, other}} {
		if _, err := decodeHeader(sampleHeader.Encode(keys[0]), keys[1]); !errors.Is(err, fault.ErrEncryptionKey) {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}

func TestAChangedHeaderFailsDespiteAGoodChecksum(t *testing.T) {
	key := seal.NewKey(make([]byte, seal.KeySize))
	for at := range signedSize + len(seal.Signature{}) {
		slot := sampleHeader.Encode(key)
		slot[at] ^= 1
		if got, err := decodeHeader(withChecksum(slot), key); err == nil {
			t.Errorf("a change at %d gave %+v", at, got)
		}
	}
}
