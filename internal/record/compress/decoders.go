package compress

import (
	"errors"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// A decoder holds about 70 KiB for each dictionary that it has loaded, and a store may have 255
// dictionaries. So only the newest ones have a pool, with a decoder for each core. The older ones
// share one decoder, which holds a bounded number of them.
const (
	pooledDictionaries = 2
	// Loading a dictionary costs as much as decoding dozens of short values, so this is generous.
	loadedDictionaries = 64
	// sharedConcurrency is the most values that the shared decoder decodes at once.
	sharedConcurrency = 8
)

func newDecoder(concurrency int, dictionaries ...[]byte) (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderConcurrency(concurrency), zstd.WithDecoderDicts(dictionaries...))
}

// decode appends the content of a frame to dst, with a decoder from the dictionary's pool.
func (d *dictionary) decode(frame, dst []byte) ([]byte, error) {
	decoder, err := d.decoder()
	if err != nil {
		return nil, err
	}
	defer d.decoders.Put(decoder)
	return decoder.DecodeAll(frame, dst)
}

// decoder returns a decoder, to be put back in d.decoders.
func (d *dictionary) decoder() (*zstd.Decoder, error) {
	if decoder, found := d.decoders.Get().(*zstd.Decoder); found {
		return decoder, nil
	}
	if d.content == nil {
		return newDecoder(1)
	}
	return newDecoder(1, d.content)
}

// A sharedDecoder decodes the values of the older dictionaries. It loads a dictionary when a value
// needs it, and, when it is full, drops the one that was loaded longest ago.
type sharedDecoder struct {
	decoder func() (*zstd.Decoder, error)

	// mu is held to change the loaded dictionaries. Zstandard replaces its set of them atomically,
	// so a frame is decoded without mu.
	mu struct {
		lock.Mutex[lock.Innermost]
		loaded []uint32 // ids, in the order of loading
	}
}

func (s *sharedDecoder) init() {
	concurrency := min(sched.Processors(), sharedConcurrency)
	s.decoder = sync.OnceValues(func() (*zstd.Decoder, error) { return newDecoder(concurrency) })
}

// decode appends the content of a frame to dst. The dictionary has content.
func (s *sharedDecoder) decode(d *dictionary, frame, dst []byte) ([]byte, error) {
	// Otherwise a damaged value would fail or not, depending on which other dictionaries are loaded.
	var header zstd.Header
	if err := header.Decode(frame); err != nil {
		return nil, err
	}
	if header.DictionaryID != uint32(d.id) {
		return nil, errWrongDictionary
	}
	decoder, err := s.decoder()
	if err != nil {
		return nil, err
	}
	value, err := decoder.DecodeAll(frame, dst)
	if !errors.Is(err, zstd.ErrUnknownDictionary) {
		return value, err
	}
	if err := s.load(decoder, d); err != nil {
		return nil, err
	}
	value, err = decoder.DecodeAll(frame, dst)
	if errors.Is(err, zstd.ErrUnknownDictionary) {
		return d.decode(frame, dst) // Other readers have already pushed the dictionary out again.
	}
	return value, err
}

var errWrongDictionary = errors.New("a compressed value names the wrong dictionary")

// load gives decoder the dictionary, unless another reader has just done so.
func (s *sharedDecoder) load(decoder *zstd.Decoder, d *dictionary) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if slices.Contains(s.mu.loaded, uint32(d.id)) {
		return nil
	}
	options, kept := []zstd.DOption{zstd.WithDecoderDicts(d.content)}, s.mu.loaded
	if len(kept) == loadedDictionaries {
		// Zstandard stops at the first option that fails, so an unusable dictionary drops no other.
		options, kept = append(options, zstd.WithDecoderDictDelete(kept[0])), kept[1:]
	}
	if err := decoder.ResetWithOptions(nil, options...); err != nil {
		return err
	}
	s.mu.loaded = append(kept, uint32(d.id))
	return nil
}
