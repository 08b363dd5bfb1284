package workload

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// Numbered returns prefix followed by four bytes that sort as the numbers do.
func Numbered(prefix []byte, number int) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(prefix), uint32(number))
}

// NewKey draws a key without regard to what the store holds.
func (g *Generator) NewKey() []byte {
	if g.pool != nil {
		return g.pool.draw(g)
	}
	return g.shapedKey()
}

// Key draws a key of m, a neighbour of one, or a new key. After LimitKeys it is the same as NewKey.
func (g *Generator) Key(m model.Records) []byte {
	if g.pool != nil || len(m) == 0 || g.OneIn(3) {
		return g.NewKey()
	}
	key := Pick(g, m...).Key
	switch draw := g.IntN(12); {
	case draw == 0 && len(key) < bftree.MaxKeySize:
		return append(slices.Clip(key), Pick[byte](g, 0x00, 0xff))
	case draw == 1:
		return slices.Clip(key[:1+g.IntN(len(key))])
	}
	return key
}

// Span draws a range over at most width records of m. Now and then the range is open, empty
// or backwards. If m is empty, the range lies between two new keys.
func (g *Generator) Span(m model.Records, width int) model.Range {
	if len(m) == 0 {
		return model.Range{Start: g.NewKey(), End: g.NewKey()}
	}
	first := g.IntN(len(m))
	last := min(first+g.IntN(width+1), len(m)-1)
	switch g.IntN(16) {
	case 0:
		return model.Range{End: m[last-first].Key}
	case 1:
		return model.Range{Start: m[len(m)-1-(last-first)].Key}
	case 2:
		return model.Range{Start: m[last].Key, End: Pick(g, m[first].Key, []byte{})}
	case 3, 4, 5:
		return model.Range{Start: append(slices.Clip(m[first].Key), 0), End: append(slices.Clip(m[last].Key), 0)}
	}
	return model.Range{Start: m[first].Key, End: m[last].Key}
}

// bucketName favours the limits of length and of byte values, and names that are prefixes of
// one another.
func (g *Generator) bucketName() string {
	stem := Pick(g, Noise, g.Bytes(255), make([]byte, 255), bytes.Repeat([]byte{0xff}, 255))
	return string(stem[:Pick(g, 1, 2, 1+g.IntN(255), 254, 255, 255)])
}

// keyShape draws keys of one kind.
type keyShape func(*Generator) []byte

var keyShapes = []keyShape{
	func(g *Generator) []byte { return Numbered([]byte("dense"), g.IntN(20_000)) },
	func(g *Generator) []byte { return g.Bytes(16) },
	func(g *Generator) []byte { return g.Bytes(1 + g.IntN(40)) },
	sharedPrefixKey, nestedKey, extremeBytesKey, longestKey, escapedKey,
}

// shapedKey draws a key of one of the generator's own shapes, and now and then of any shape.
func (g *Generator) shapedKey() []byte {
	if g.OneIn(30) {
		return Pick(g, keyShapes...)(g)
	}
	return Pick(g, g.shapes...)(g)
}

func sharedPrefixKey(g *Generator) []byte {
	return Numbered(Noise[:Pick(g, 7, 8, 60, 300)], g.IntN(5000))
}

// nestedKey draws keys that are prefixes of one another.
func nestedKey(g *Generator) []byte {
	stem := Pick(g, Noise, Noise[1:], Noise[2:], make([]byte, 200), bytes.Repeat([]byte{0xff}, 200))
	return slices.Clip(stem[:1+g.IntN(200)])
}

func extremeBytesKey(g *Generator) []byte {
	key := make([]byte, 1+g.IntN(12))
	for i := range key {
		key[i] = Pick[byte](g, 0x00, 0x00, 0x01, 0xff, 0xff)
	}
	return key
}

// longestKey draws keys of MaxKeySize. Those that differ only at the end need separators and
// fences of full length. Those that differ at the start share no prefix.
func longestKey(g *Generator) []byte {
	key := bytes.Repeat([]byte{Pick[byte](g, 0x00, 'L', 0xff)}, bftree.MaxKeySize)
	at := Pick(g, 0, 500, len(key)-2, len(key)-2)
	binary.BigEndian.PutUint16(key[at:], uint16(g.IntN(300)-2))
	return key
}

// escapedKey draws keys around the eight bytes of 0xff with which the stored keys of buckets
// start. Some spell out such a stored key.
func escapedKey(g *Generator) []byte {
	name := Pick(g, g.Spaces...)
	tail := Pick(g, nil, []byte{0}, []byte{2}, append([]byte{1, byte(len(name))}, name...))
	return slices.Concat(bytes.Repeat([]byte{0xff}, Pick(g, 7, 8, 8, 9, 16)), tail, g.Bytes(g.IntN(3)))
}
