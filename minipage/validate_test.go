package minipage

import (
	"bytes"
	"testing"
)

func samplePage() Page {
	p := New(make([]byte, 320), []byte("key-a"), []byte("key-z"), []byte("filter"))
	p.Append(&Record{Key: []byte("key-a"), Value: []byte("one")})
	p.Append(&Record{Key: []byte("key-b with a rest"), Value: make([]byte, longValue), Kind: Insert})
	p.Append(&Record{Key: []byte("key-c"), Kind: Tombstone})
	return p
}

// exercise does to a page what the engine may, once Parse has accepted it.
func exercise(t *testing.T, p Page) {
	var buffer KeyBuffer
	copy(buffer[:], p.Prefix())
	for i := range p.Len() {
		p.Search(p.Record(i, &buffer).Key)
	}
	ordered := p.CheckOrder() == nil
	for _, s := range []Selection{All, Warm, Cooled, Changes} {
		q, err := Parse(p.CopyTo(make([]byte, p.Measure(s).Size), s))
		if err != nil {
			t.Fatalf("selection %d of a valid page: %v", s, err)
		}
		if ordered && q.CheckOrder() != nil {
			t.Fatalf("selection %d is out of order", s)
		}
	}
	if 2*p.Used() <= MaxSize {
		Overlay(make([]byte, 2*p.Used()), p, p)
	}
}

func FuzzPage(f *testing.F) {
	f.Add([]byte(samplePage()))
	f.Add([]byte(New(make([]byte, headerSize), nil, nil, nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := Parse(bytes.Clone(data)); err == nil {
			exercise(t, p)
		}
	})
}

func TestAnyDamagedByteIsRefusedOrHarmless(t *testing.T) {
	for at := range samplePage() {
		for value := range 256 {
			data := samplePage()
			data[at] = byte(value)
			if p, err := Parse(data); err == nil {
				exercise(t, p)
			}
		}
	}
}

func TestParseRefusesAnyWrongCount(t *testing.T) {
	for _, field := range []int{atSize, atCount, atHeap, atGarbage, atLow, atHigh, atFilter, atDirty, atTombstones} {
		p := samplePage()
		p.add(field, 1)
		if _, err := Parse(p); err == nil {
			t.Errorf("accepted a wrong field at byte %d", field)
		}
	}
}

func TestCheckOrderFindsMisplacedKeys(t *testing.T) {
	for name, keys := range map[string][]string{
		"descending": {"d", "c"}, "repeated": {"c", "c"}, "below the low fence": {"a"}, "at the high fence": {"y"},
	} {
		p := New(make([]byte, 128), []byte("b"), []byte("y"), nil)
		for _, key := range keys {
			p.Append(&Record{Key: []byte(key)})
		}
		if p.CheckOrder() == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}
