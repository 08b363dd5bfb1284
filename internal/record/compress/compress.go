// Package compress compresses single values with Zstandard, and trains its dictionaries on them.
//
// A value is compressed by itself, so that a Get decodes nothing else and the cache holds
// compressed records. The payload is a Zstandard frame without its magic number. A dictionary
// is saved before its first use, and is never changed or removed.
package compress

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// Codec holds the dictionaries of one store. It is safe for concurrent use.
type Codec struct {
	// Saved is the bytes by which values have shrunk.
	Saved atomic.Uint64

	enabled      bool
	dictionaries atomic.Pointer[[]*dictionary] // by id; the last is the one that compresses
	trainer      trainer
	older        sharedDecoder
}

// A dictionary makes its coders when they are first needed.
type dictionary struct {
	id      tagged.DictionaryID
	content []byte // nil for id 0
	encoder func() (*zstd.Encoder, error)
	// A decoder that cores shared would cost a short value a fifth more time.
	decoders sync.Pool
}

// windowSize bounds the memory of an encoder.
const windowSize = 128 << 10

func newDictionary(id tagged.DictionaryID, content []byte) *dictionary {
	encoding := []zstd.EOption{
		zstd.WithEncoderLevel(level), zstd.WithEncoderCRC(false), zstd.WithSingleSegment(true), zstd.WithWindowSize(windowSize),
		zstd.WithLowerEncoderMem(true), zstd.WithEncoderConcurrency(min(sched.Processors(), 4)),
	}
	if content != nil {
		encoding = append(encoding, zstd.WithEncoderDict(content))
	}
	return &dictionary{
		id:      id,
		content: content,
		encoder: sync.OnceValues(func() (*zstd.Encoder, error) { return zstd.NewWriter(nil, encoding...) }),
	}
}

const level = zstd.SpeedFastest

// New returns a codec with no dictionary. Unless it is enabled, it only decompresses.
func New(enabled bool) *Codec {
	c := &Codec{enabled: enabled}
	c.dictionaries.Store(&[]*dictionary{newDictionary(0, nil)})
	c.trainer.init(enabled)
	c.older.init()
	return c
}

// Enabled reports whether the codec compresses.
func (c *Codec) Enabled() bool { return c.enabled }

// Add adds the next dictionary, which has been saved.
func (c *Codec) Add(content []byte) {
	content = slices.Clone(content) // It is kept for good, so drop its spare capacity.
	old := *c.dictionaries.Load()
	if len(old) > 1 { // Its encoder is of no more use.
		old = slices.Clone(old)
		old[len(old)-1] = newDictionary(old[len(old)-1].id, old[len(old)-1].content)
	}
	c.dictionaries.Store(new(append(slices.Clip(old), newDictionary(tagged.DictionaryID(len(old)), content))))
	c.trainer.sampling.Store(false)
}

// Dictionaries yields the dictionaries in the order of their ids.
func (c *Codec) Dictionaries(yield func(tagged.DictionaryID, []byte) bool) {
	for _, d := range (*c.dictionaries.Load())[1:] {
		if !yield(d.id, d.content) {
			return
		}
	}
}

func (c *Codec) current() *dictionary {
	dictionaries := *c.dictionaries.Load()
	return dictionaries[len(dictionaries)-1]
}

// Buffers is memory for one value at a time. Values pass through it, since handing a caller's
// slice to the coder would move every caller's buffers to the heap.
type Buffers struct {
	// Frame is what Decompress decodes: see Start.
	Frame []byte
	plain []byte
}

// Start begins a frame with a payload, or with the start of one, to which the caller appends.
func (b *Buffers) Start(payload []byte) { b.Frame = append(append(b.Frame[:0], magic...), payload...) }

var buffers = sync.Pool{New: func() any { return new(Buffers) }}

// NewBuffers returns memory, until Release.
func NewBuffers() *Buffers { return buffers.Get().(*Buffers) }

// Release lets b be reused, unless it has grown large.
func (b *Buffers) Release() {
	if cap(b.Frame)+cap(b.plain) <= 1<<20 {
		buffers.Put(b)
	}
}

const (
	magic = "\x28\xb5\x2f\xfd"
	// leastSize is the length below which a frame's own bytes eat up any gain.
	leastSize = 32
)

// Worthwhile reports whether Compress would try a value. It is cheap.
func (c *Codec) Worthwhile(value []byte) bool {
	return c.enabled && len(value) >= leastSize && !looksRandom(value)
}

// Compress returns a worthwhile value compressed, in b, or false if that gains less than a
// sixteenth.
func (c *Codec) Compress(value []byte, b *Buffers) (v tagged.Value, ok bool) {
	d := c.current()
	if d.content == nil { // It only stands in for a damaged one, so no value may come to need its id.
		d = (*c.dictionaries.Load())[0]
	}
	b.plain = append(b.plain[:0], value...)
	payload := d.compress(b.plain, b)
	c.trainer.observe(b.plain, len(payload), d.id != 0)
	gain := len(value) - len(payload) - tagSize
	if payload == nil || gain < len(value)/16 {
		return v, false
	}
	c.Saved.Add(uint64(gain))
	return tagged.Value{Compressed: true, Dictionary: d.id, Size: len(value), Payload: payload}, true
}

// tagSize is about the bytes that mark a value as compressed.
const tagSize = 4

// compress returns the payload of value, in b.Frame, or nil if the dictionary is unusable.
func (d *dictionary) compress(value []byte, b *Buffers) []byte {
	encoder, err := d.encoder()
	if err != nil {
		return nil
	}
	b.Frame = encoder.EncodeAll(value, b.Frame[:0])
	return b.Frame[len(magic):]
}

// maxExpansion is the most that a byte of a frame decodes to: a block of 128 KiB takes four.
const maxExpansion = 32 << 10

// Decompress appends a compressed value, whose payload is in b, to dst.
func (c *Codec) Decompress(dst []byte, v *tagged.Value, b *Buffers) ([]byte, error) {
	dictionaries := *c.dictionaries.Load()
	if int(v.Dictionary) >= len(dictionaries) {
		return dst, fmt.Errorf("dictionary %d is missing", v.Dictionary)
	}
	if v.Size > windowSize {
		// So much is allocated only if the frame says the same, and could hold it.
		var frame zstd.Header
		if frame.Decode(b.Frame) != nil || frame.FrameContentSize != uint64(v.Size) || v.Size/maxExpansion > len(b.Frame) {
			return dst, errWrongSize
		}
	}
	b.plain = slices.Grow(b.plain[:0], v.Size+decoderSlack)
	value, err := c.decode(dictionaries, v.Dictionary, b.Frame, b.plain[:0:v.Size+decoderSlack])
	if err != nil {
		return dst, err
	}
	if len(value) != v.Size {
		return dst, errWrongSize
	}
	return append(dst, value...), nil
}

// decode appends the content of a frame to dst, with the decoder that serves its dictionary.
func (c *Codec) decode(dictionaries []*dictionary, id tagged.DictionaryID, frame, dst []byte) ([]byte, error) {
	switch d := dictionaries[id]; {
	case d.content == nil:
		return dictionaries[0].decode(frame, dst)
	case int(id)+pooledDictionaries >= len(dictionaries):
		return d.decode(frame, dst)
	default:
		return c.older.decode(d, frame, dst)
	}
}

// decoderSlack lets the decoder copy in whole words.
const decoderSlack = 64

var errWrongSize = errors.New("a compressed value has the wrong size")

const stretchSize = 48

// stretchPlaces are where looksRandom looks, in 64ths of a value: the middle, near both ends, and
// then between those. The gaps differ, so that the stretches do not all meet the same field of
// repeated records.
var stretchPlaces = [...]int{32, 3, 61, 19, 46, 11, 39, 53}

// looksRandom reports whether several stretches of a value all look random. A longer value has
// more stretches, since a wrong answer costs more bytes. Text is mostly known by its first stretch.
func looksRandom(value []byte) bool {
	if len(value) <= stretchSize {
		return hasFewRepeats(value)
	}
	count := min(3+len(value)/512, len(stretchPlaces))
	for _, place := range stretchPlaces[:count] {
		start := int(int64(len(value)-stretchSize) * int64(place) / 64)
		if !hasFewRepeats(value[start : start+stretchSize]) {
			return false
		}
	}
	return true
}

// hasFewRepeats reports whether less than a quarter of the bytes of a stretch repeat an earlier
// one. Of 48 bytes, about 23 do so in text, and about 4 in random or compressed data.
func hasFewRepeats(stretch []byte) bool {
	var seen [256]uint8
	var repeats uint8
	for _, b := range stretch {
		repeats += seen[b]
		seen[b] = 1
	}
	return int(repeats)*4 < len(stretch)
}
