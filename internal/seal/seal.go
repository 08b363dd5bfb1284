// Package seal encrypts and authenticates what a store writes, with AES-256-GCM.
//
// A sealed message is followed by a trailer:
//
//	| ciphertext | tag 16 | salt 16 | counter 8 |
//
// Each Sealer draws a random salt, and derives a key of its own from that and the user's
// key, by HKDF-SHA-256. Its nonces count up from one. So a nonce is never used twice under
// one key unless two salts collide, whatever crashes or is copied: nothing that the nonces
// depend on is read from a file.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"maps"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
)

const (
	// KeySize is the length of a user's key.
	KeySize = 32
	// Overhead is the length of a trailer.
	Overhead = tagSize + len(salt{}) + counterSize

	tagSize     = 16
	counterSize = 8
)

// ErrForged is the result of a message that was not sealed as it is, for its place.
var ErrForged = errors.New("the bytes fail their authentication")

type salt [16]byte

// Key is a user's key. It is safe for concurrent use.
type Key struct {
	secret []byte

	ciphers atomic.Pointer[map[salt]cipher.AEAD] // of the salts last seen
	adding  lock.Mutex[lock.Innermost]
}

// maxCiphers bounds the derived keys that are kept.
const maxCiphers = 256

// NewKey returns a copy of a key of KeySize bytes, or nil for none.
func NewKey(secret []byte) *Key {
	if len(secret) == 0 {
		return nil
	}
	k := &Key{secret: append([]byte(nil), secret...)}
	k.ciphers.Store(new(map[salt]cipher.AEAD))
	return k
}

// Room returns the bytes of a page of that size that can be used under k, which may be nil.
func (k *Key) Room(size int) int {
	if k == nil {
		return size
	}
	return size - Overhead
}

func must[T any](result T, err error) T {
	if err != nil {
		panic(err) // The lengths are constants that these algorithms take.
	}
	return result
}

func (k *Key) derive(salt []byte, purpose string) []byte {
	return must(hkdf.Key(sha256.New, k.secret, salt, "bftree "+purpose, KeySize))
}

func (k *Key) cipher(s salt) cipher.AEAD {
	if aead := (*k.ciphers.Load())[s]; aead != nil {
		return aead
	}
	aead := must(cipher.NewGCM(must(aes.NewCipher(k.derive(s[:], "messages")))))
	k.adding.Lock()
	defer k.adding.Unlock()
	ciphers := map[salt]cipher.AEAD{s: aead}
	if old := *k.ciphers.Load(); len(old) < maxCiphers {
		maps.Copy(ciphers, old)
	}
	k.ciphers.Store(&ciphers)
	return aead
}

// Signature authenticates bytes that are not secret.
type Signature [sha256.Size]byte

// Sign returns the HMAC-SHA-256 of data.
func (k *Key) Sign(data []byte) Signature {
	mac := hmac.New(sha256.New, k.derive(nil, "signatures"))
	mac.Write(data)
	return Signature(mac.Sum(nil))
}

// Verify reports whether a signature is that of data.
func (k *Key) Verify(data []byte, signature Signature) bool {
	want := k.Sign(data)
	return hmac.Equal(want[:], signature[:])
}

// Place says where a message belongs. It is authenticated, but not stored.
type Place struct {
	Purpose Purpose
	Owner   uint64 // the id of some logs, or of a temporary file. A store's pages have its id in their checksums.
	Offset  int64
}

// Purpose says which kind of file a message is in. The values are part of the format.
type Purpose uint8

// The purposes.
const (
	StorePage Purpose = iota + 1
	LogRecord
	ScratchPage
	TierPage
	RaftSnapshot
)

// parameters holds the nonce and the additional data of one message.
type parameters struct {
	nonce [12]byte
	place [17]byte
}

var parameterPool = sync.Pool{New: func() any { return new(parameters) }}

func newParameters(counter uint64, at Place) *parameters {
	p := parameterPool.Get().(*parameters)
	binary.LittleEndian.PutUint64(p.nonce[:], counter)
	binary.LittleEndian.PutUint64(p.place[:], at.Owner)
	binary.LittleEndian.PutUint64(p.place[8:], uint64(at.Offset))
	p.place[16] = byte(at.Purpose)
	return p
}

// Sealer seals messages. It is safe for concurrent use.
type Sealer struct {
	salt    salt
	aead    cipher.AEAD
	counter atomic.Uint64
}

// NewSealer returns a sealer with a salt of its own.
func (k *Key) NewSealer() *Sealer {
	s := new(Sealer)
	must(rand.Read(s.salt[:]))
	s.aead = k.cipher(s.salt)
	return s
}

// Seal appends a sealed message to dst. To seal it in place, pass message[:0].
func (s *Sealer) Seal(dst, message []byte, at Place) []byte {
	counter := s.counter.Add(1)
	p := newParameters(counter, at)
	defer parameterPool.Put(p)
	dst = append(s.aead.Seal(dst, p.nonce[:], message, p.place[:]), s.salt[:]...)
	return binary.LittleEndian.AppendUint64(dst, counter)
}

// Open decrypts a sealed message in place. It also returns the message's number among those
// of its sealer.
func (k *Key) Open(sealed []byte, at Place) (message []byte, counter uint64, err error) {
	if len(sealed) < Overhead {
		return nil, 0, ErrForged
	}
	end := len(sealed) - Overhead + tagSize
	counter = binary.LittleEndian.Uint64(sealed[len(sealed)-counterSize:])
	p := newParameters(counter, at)
	defer parameterPool.Put(p)
	message, err = k.cipher(salt(sealed[end:])).Open(sealed[:0], p.nonce[:], sealed[:end], p.place[:])
	if err != nil {
		return nil, 0, ErrForged
	}
	return message, counter, nil
}
