package workload

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
)

// largeRecord is about the size of a record at which its value moves out of the leaf.
const largeRecord = 1900

// Noise is the source of keys, and of the values that do not compress. They are slices of
// Noise, so a model costs little memory. Nobody may change those slices.
var Noise = func() []byte {
	data := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It never fails.
	return data
}()

// Phrases are what the values that compress are made of. Their letters are random, so only a
// dictionary can shrink a phrase by half.
var Phrases = func() (all [][]byte) {
	for letters := range slices.Chunk(bytes.Clone(Noise[:32*48]), 48) {
		for i := range letters {
			letters[i] = 'a' + letters[i]%26
		}
		all = append(all, letters)
	}
	return all
}()

// prose is the source of the values that compress: Phrases, with numbers between them.
var prose = func() (data []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for len(data) < len(Noise) {
		data = fmt.Appendf(data, "%s %x ", Phrases[random.IntN(len(Phrases))], random.Uint64())
	}
	return data
}()

// Bytes draws length bytes that do not compress.
func (g *Generator) Bytes(length int) []byte {
	start := g.IntN(len(Noise) - length)
	return Noise[start : start+length : start+length]
}

// text draws length bytes that compress.
func (g *Generator) text(length int) []byte {
	start := g.IntN(len(prose) - length)
	return prose[start : start+length : start+length]
}

// Payload draws length bytes, which compress one time in three.
func (g *Generator) Payload(length int) []byte {
	if g.OneIn(3) {
		return g.text(length)
	}
	return g.Bytes(length)
}

// Value draws a value for key. A few values are empty, a few are about as long as a leaf
// allows beside that key, and a few are large. The value is never nil.
func (g *Generator) Value(key []byte) []byte {
	switch draw := g.IntN(200); {
	case draw < 8:
		return []byte{}
	case draw < 11:
		return g.Payload(largeRecord - len(key) - 150 + g.IntN(300))
	case draw == 11:
		return g.LargeValue()
	}
	return g.Payload(g.IntN(Pick(g, g.sizes...) + 1))
}

// LargeValue draws a value that is too long for a leaf. It favours lengths near a whole
// number of pages.
func (g *Generator) LargeValue() []byte {
	return g.Payload((1+g.IntN(4))*4096 - Pick(g, 0, 1, g.IntN(64), g.IntN(2000)))
}
