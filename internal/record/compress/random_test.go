package compress

import (
	"slices"
	"testing"
)

func text(size int) (value []byte) {
	for i := 0; len(value) < size; i++ {
		value = append(value, document(i)...)
	}
	return value[:size]
}

func TestBinaryBytesDoNotHideText(t *testing.T) {
	c := New(true)
	for _, size := range []int{100, 300, 1000, 4000, 100_000} {
		plain := text(size)
		for _, binary := range []int{48, 64, size / 2, size} {
			noise := random(size, binary)
			for name, value := range map[string][]byte{
				"start":  slices.Concat(noise, plain),
				"middle": slices.Concat(plain[:size/2], noise, plain[size/2:]),
				"end":    slices.Concat(plain, noise),
				"around": slices.Concat(noise[:binary/2], plain, noise[binary/2:]),
			} {
				if !c.Worthwhile(value) {
					t.Errorf("%d bytes of text were skipped, with %d binary bytes at: %s", size, binary, name)
				}
			}
		}
	}

	plain, noise := text(2000), random(1, 64)
	for name, value := range map[string][]byte{
		"the middle":               slices.Concat(plain[:1000], noise, plain[1000:]),
		"the middle and both ends": slices.Concat(noise, plain[:1000], noise, plain[1000:], noise),
	} {
		if v, ok := c.Compress(value, new(Buffers)); !c.Worthwhile(value) || !ok || len(v.Payload) > len(value)/2 {
			t.Errorf("binary bytes at %s: %d bytes became %d, or were skipped", name, len(value), len(v.Payload))
		}
	}
}

func TestRandomBytesAreSkippedAtEverySize(t *testing.T) {
	c, taken := New(true), 0
	for size := range 5000 {
		if c.Worthwhile(random(size, size)) {
			taken++
		}
	}
	if taken > 25 {
		t.Errorf("%d of 5,000 random values were taken", taken)
	}
}
