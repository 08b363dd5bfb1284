// Package cuckoo is the filter that tells most absent keys from those of a leaf,
// so that looking for them reads nothing.
//
// A filter is a row of buckets, each of four 12-bit fingerprints. About one
// absent key in 500 passes it. A present key always does: a filter that fills is
// built again larger, and never with a key left out.
package cuckoo

import (
	"encoding/binary"
	"slices"

	"github.com/zeebo/xxh3"
)

const (
	bucketSize      = 6
	bucketSlots     = 4
	fingerprintBits = 12
	fingerprintMask = 1<<fingerprintBits - 1

	maxKicks    = 128
	maxAttempts = 4
)

// Hash is the hash of a key.
type Hash uint64

// HashOf returns the hash of key.
func HashOf(key []byte) Hash { return Hash(xxh3.Hash(key)) }

// Filter is a filter. An empty one knows nothing, so every key passes it.
type Filter []byte

// A fingerprint is never zero, which marks a free place.
type fingerprint uint64

func (h Hash) fingerprint() fingerprint { return fingerprint(h>>32)%fingerprintMask + 1 }

// Build makes a filter of hashes, reusing memory. It returns an empty one if too
// many of them collide.
func Build(memory []byte, hashes []Hash) Filter {
	buckets := len(hashes)*10/(9*bucketSlots) + 1
	for range maxAttempts {
		f := Filter(slices.Grow(memory[:0], buckets*bucketSize)[:buckets*bucketSize])
		clear(f)
		if !slices.ContainsFunc(hashes, func(h Hash) bool { return !f.insert(h) }) {
			return f
		}
		buckets += buckets/8 + 1
	}
	return nil
}

// MayContain reports false only if h was not among the filter's hashes.
func (f Filter) MayContain(h Hash) bool {
	if len(f) < bucketSize {
		return true
	}
	mark, bucket := h.fingerprint(), f.scale(uint32(h))
	return f.find(bucket, mark) >= 0 || f.find(f.other(bucket, mark), mark) >= 0
}

// insert reports false if it had to leave some fingerprint out.
func (f Filter) insert(h Hash) bool {
	mark, bucket := h.fingerprint(), f.scale(uint32(h))
	for range maxKicks {
		for range 2 {
			if slot := f.find(bucket, 0); slot >= 0 {
				f.swap(bucket, slot, mark)
				return true
			}
			bucket = f.other(bucket, mark)
		}
		h = h*6364136223846793005 + 1442695040888963407
		mark = f.swap(bucket, int(h>>62), mark)
		bucket = f.other(bucket, mark)
	}
	return false
}

func (f Filter) scale(x uint32) int { return int(uint64(x) * uint64(len(f)/bucketSize) >> 32) }

// other maps each of a fingerprint's two buckets to the other, whatever their number.
func (f Filter) other(bucket int, mark fingerprint) int {
	other := f.scale(uint32(mark)*0x9e3779b1) - bucket
	if other < 0 {
		other += len(f) / bucketSize
	}
	return other
}

func (f Filter) load(bucket int) fingerprint {
	b := f[bucket*bucketSize:]
	return fingerprint(binary.LittleEndian.Uint32(b)) | fingerprint(binary.LittleEndian.Uint16(b[4:]))<<32
}

func (f Filter) find(bucket int, mark fingerprint) int {
	marks := f.load(bucket)
	for slot := range bucketSlots {
		if marks>>(slot*fingerprintBits)&fingerprintMask == mark {
			return slot
		}
	}
	return -1
}

func (f Filter) swap(bucket, slot int, mark fingerprint) fingerprint {
	marks, shift := f.load(bucket), slot*fingerprintBits
	old := marks >> shift & fingerprintMask
	marks ^= (old ^ mark) << shift
	b := f[bucket*bucketSize:]
	binary.LittleEndian.PutUint32(b, uint32(marks))
	binary.LittleEndian.PutUint16(b[4:], uint16(marks>>32))
	return old
}
