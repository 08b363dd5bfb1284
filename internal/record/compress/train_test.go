package compress

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

// prose returns made-up words, which hardly repeat. Each seed gives others.
func prose(seed, size int) []byte {
	const letters = "eeeetttaaooiinnsshrdlu    "
	r, value := rand.New(rand.NewPCG(uint64(seed), 0)), make([]byte, size)
	for i := range value {
		value[i] = letters[r.IntN(len(letters))]
	}
	return value
}

// ratio returns the share of their size that some later values keep, and checks that they decode.
func ratio(t *testing.T, c *Codec, value func(int) []byte) float64 {
	t.Helper()
	raw, packed := 0, 0
	for i := 5000; i < 100_000; i += 9973 {
		want := value(i)
		raw += len(want)
		v, ok := c.Compress(want, new(Buffers))
		if !ok {
			packed += len(want)
			continue
		}
		packed += len(v.Payload)
		if got, err := decompress(c, v); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("value %d came back as %d bytes, %v", i, len(got), err)
		}
	}
	return float64(packed) / float64(raw)
}

func TestValuesThatDifferOnlyInACounter(t *testing.T) {
	for name, counter := range map[string]func(int) int{
		"rising":   func(i int) int { return i },
		"cycling":  func(i int) int { return i % 7 },
		"slow":     func(i int) int { return i / 5000 },
		"constant": func(int) int { return 1 },
	} {
		for _, size := range []int{250, maxSample, 3 * maxSample, historySize} {
			body := prose(size, size)
			for _, at := range []int{0, size / 2, size} {
				value := func(i int) []byte { return fmt.Appendf(nil, "%s%06d%s", body[:at], counter(i), body[at:]) }
				if got := ratio(t, trained(t, value), value); got > 0.12 {
					t.Errorf("a %s counter at byte %d of %d: the ratio is %.2f", name, at, size, got)
				}
			}
		}
	}
}

func TestTrainingDependsOnTheSamplesAlone(t *testing.T) {
	for _, value := range []func(int) []byte{document, func(int) []byte { return prose(1, 3*maxSample) }} {
		if first, second := trained(t, value), trained(t, value); !first.HasDictionary() || !bytes.Equal(first.current().content, second.current().content) {
			t.Error("the same samples gave no dictionary, or two different ones")
		}
	}
}

// The ratio need not get worse when the data changes to a kind that a dictionary would help.
func TestTrainingIsTriedAgainWhileThereIsNoDictionary(t *testing.T) {
	c, trainings := New(true), 0
	feed := func(windows int, value func(int) []byte) {
		var b Buffers
		for i, fed := 0, 0; fed < windows*ratioWindow; i++ {
			fed += len(value(i))
			c.Compress(value(i), &b)
			if c.trainer.mu.size >= sampleBytes {
				trainings++
				if err := c.Train(saveNothing); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
	unrelated := make([][]byte, 256)
	for i := range unrelated {
		unrelated[i] = bytes.Repeat(random(i, 2000), 2)
	}
	feed(7, func(i int) []byte { return unrelated[i%len(unrelated)] })
	if c.HasDictionary() || trainings > 4 {
		t.Fatalf("%d trainings on unrelated values; a dictionary: %v", trainings, c.HasDictionary())
	}
	feed(3, func(int) []byte { return unrelated[0] })
	if !c.HasDictionary() {
		t.Error("equal values gave no dictionary")
	}
}
