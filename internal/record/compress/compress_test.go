package compress

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/gobftree/go-bftree/internal/record/tagged"
)

func document(i int) []byte {
	return fmt.Appendf(nil, `{"id":%d,"name":"user%d","status":"active","roles":["reader","writer"],"status_before":"active","score":%d}`, i, i*7919, i%97)
}

func random(i, size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8)}).Read(value)
	return value
}

func saveNothing(tagged.DictionaryID, []byte) error { return nil }

func sampled(sample func(int) []byte) *Codec {
	c := New(true)
	for i := 0; i < 2000 && c.Sample(sample(i)); {
		i++
	}
	return c
}

func trained(t testing.TB, sample func(int) []byte) *Codec {
	c := sampled(sample)
	if err := c.Train(saveNothing); err != nil {
		t.Fatal(err)
	}
	return c
}

func decompress(c *Codec, v tagged.Value) ([]byte, error) {
	var b Buffers
	b.Start(v.Payload)
	return c.Decompress(nil, &v, &b)
}

func TestASavedDictionaryDecodesInAnotherCodec(t *testing.T) {
	writer, reader := trained(t, document), New(false)
	v, ok := writer.Compress(document(5000), new(Buffers))
	if _, err := decompress(reader, v); !ok || v.Dictionary != 1 || err == nil {
		t.Fatalf("%+v, %v; without the dictionary: %v", v, ok, err)
	}
	for _, content := range writer.Dictionaries {
		reader.Add(content)
	}
	if got, err := decompress(reader, v); err != nil || !bytes.Equal(got, document(5000)) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestADictionaryThatIsNotSavedIsNotUsed(t *testing.T) {
	c, full := sampled(document), errors.New("full")
	if err := c.Train(func(tagged.DictionaryID, []byte) error { return full }); !errors.Is(err, full) || c.HasDictionary() {
		t.Errorf("got %v", err)
	}
}

func TestWhatCannotShrinkIsSkipped(t *testing.T) {
	c := New(true)
	if _, ok := c.Compress(random(1, 999), new(Buffers)); ok || c.Worthwhile(random(1, 999)) || c.Worthwhile(make([]byte, leastSize-1)) {
		t.Error("a random or short value was taken")
	}
}

func TestTrainingOnDegenerateSamples(t *testing.T) {
	for name, sample := range map[string]func(int) []byte{
		"equal":  func(int) []byte { return document(1) },
		"zeros":  func(int) []byte { return make([]byte, maxSample) },
		"random": func(i int) []byte { return random(i, 500) },
		"noise":  func(int) []byte { return random(1, 500) },
		"tiny":   func(i int) []byte { return []byte{byte(i)} },
		"empty":  func(int) []byte { return nil },
	} {
		c := trained(t, sample)
		for _, want := range [][]byte{sample(0), bytes.Repeat(document(1), 5), bytes.Repeat(random(2, 300), 1000)} {
			if v, ok := c.Compress(append(want, make([]byte, 100)...), new(Buffers)); ok {
				if got, err := decompress(c, v); err != nil || !bytes.HasPrefix(got, want) {
					t.Errorf("%s: %d bytes came back as %d, %v", name, len(want), len(got), err)
				}
			}
		}
	}
}

func TestADamagedLengthAllocatesLittle(t *testing.T) {
	c := New(true)
	v, _ := c.Compress(bytes.Repeat(document(1), 9), new(Buffers))
	// This frame claims tagged.MaxSize bytes, and holds one.
	claim := []byte{0xa0, 0, 0, 0, 4, 9, 0, 0, 'x'}
	for _, payload := range [][]byte{v.Payload, claim} {
		for _, size := range []int{0, v.Size - 1, v.Size + 1, windowSize, tagged.MaxSize} {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := decompress(c, tagged.Value{Size: size, Payload: payload})
			runtime.ReadMemStats(&after)
			if allocated := after.TotalAlloc - before.TotalAlloc; err == nil || allocated > 1<<20 {
				t.Errorf("size %d: %v, after allocating %d bytes", size, err, allocated)
			}
		}
	}
}

func FuzzDecompress(f *testing.F) {
	c := trained(f, document)
	for _, value := range [][]byte{document(1), make([]byte, 2*windowSize)} {
		v, _ := c.Compress(value, new(Buffers))
		f.Add(v.Payload, uint8(v.Dictionary), uint32(v.Size))
	}
	f.Fuzz(func(t *testing.T, payload []byte, dictionary uint8, size uint32) {
		v := tagged.Value{Dictionary: tagged.DictionaryID(dictionary), Size: int(size % (tagged.MaxSize + 1)), Payload: payload}
		if got, err := decompress(c, v); err == nil && len(got) != v.Size || err != nil && got != nil {
			t.Errorf("got %d bytes for %d, %v", len(got), v.Size, err)
		}
	})
}
