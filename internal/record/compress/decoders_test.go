package compress

import (
	"bytes"
	"fmt"
	"runtime"
	"sync"
	"testing"

	"github.com/gobftree/go-bftree/internal/record/tagged"
)

type packedValue struct {
	tagged.Value
	want []byte
}

// manyKinds returns a codec that has only read its dictionaries, and a value for each of them.
func manyKinds(t testing.TB, kinds int) (*Codec, []packedValue) {
	writer, reader := New(true), New(false)
	var values []packedValue
	for kind := range kinds {
		body := prose(kind, 2000)
		value := func(i int) []byte { return fmt.Appendf(nil, "%d%s", i, body) }
		for i := 0; writer.Sample(value(i)); {
			i++
		}
		if err := writer.Train(saveNothing); err != nil {
			t.Fatal(err)
		}
		v, ok := writer.Compress(value(-1), new(Buffers))
		if !ok || int(v.Dictionary) != kind+1 {
			t.Fatalf("kind %d has dictionary %d", kind, v.Dictionary)
		}
		values = append(values, packedValue{v, value(-1)})
		reader.Add(writer.current().content)
	}
	return reader, values
}

func (v packedValue) check(t testing.TB, c *Codec) {
	if got, err := decompress(c, v.Value); err != nil || !bytes.Equal(got, v.want) {
		t.Errorf("dictionary %d: got %d bytes, %v", v.Dictionary, len(got), err)
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestDecodersOfManyDictionariesTakeBoundedMemory(t *testing.T) {
	c, values := manyKinds(t, 120)
	liveHeap() // A pool takes two collections to empty.
	before := liveHeap()
	var readers sync.WaitGroup
	for reader := range 4 {
		readers.Go(func() {
			for i := range 3 * len(values) {
				values[(i+reader*31)%len(values)].check(t, c)
			}
		})
	}
	readers.Wait()
	if grown := liveHeap() - before; grown > 6<<20 {
		t.Errorf("the decoders take %d KiB", grown>>10)
	}
	runtime.KeepAlive(c)
}

func TestAnOlderDictionaryIsLoadedOnce(t *testing.T) {
	c, values := manyKinds(t, 8)
	var b Buffers
	dst := make([]byte, 0, 4000)
	allocations := testing.AllocsPerRun(10, func() {
		for i := range values[:5] {
			b.Start(values[i].Payload)
			if _, err := c.Decompress(dst, &values[i].Value, &b); err != nil {
				t.Error(err)
			}
		}
	})
	// Loading one dictionary takes more than this. The race detector makes Zstandard's pools lose items.
	if allocations > 5 {
		t.Errorf("five values took %v allocations", allocations)
	}
}

func TestAValueIsNeverDecodedWithAnotherDictionary(t *testing.T) {
	c, values := manyKinds(t, 6)
	for _, v := range values {
		v.check(t, c)
	}
	for _, v := range values {
		for id := range tagged.DictionaryID(len(values) + 1) {
			mislabelled := v.Value
			mislabelled.Dictionary = id
			if _, err := decompress(c, mislabelled); (err == nil) != (id == v.Dictionary) {
				t.Errorf("a value of dictionary %d, labelled %d: %v", v.Dictionary, id, err)
			}
		}
	}
}

func TestADamagedOlderDictionaryFailsOnlyItsValues(t *testing.T) {
	sound, values := manyKinds(t, 6)
	c := New(false)
	for id, content := range sound.Dictionaries {
		switch id {
		case 1:
			content = nil
		case 2:
			content = content[:30]
		}
		c.Add(content)
	}
	for _, v := range values {
		if v.Dictionary > 2 {
			v.check(t, c)
		} else if _, err := decompress(c, v.Value); err == nil {
			t.Errorf("dictionary %d decoded a value", v.Dictionary)
		}
	}
}
