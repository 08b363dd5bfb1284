package tagged

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/minipage"
)

// samples has each mix of flags, with payloads on both sides of the length that is padded.
func samples() (values []Value) {
	for _, at := range []time.Time{{}, time.Unix(-5, 1), time.Unix(1<<40, 999_999_999)} {
		extent := Extent{0: 3, 4: 200}
		values = append(values, Value{Expires: at, Extent: extent, Size: extent.Len()},
			Value{Expires: at, Extent: extent, Compressed: true, Size: MaxSize})
		for size := range extentSize + 2 {
			payload := bytes.Repeat([]byte{0xff}, size)
			values = append(values, Value{Expires: at, Payload: payload, Size: size},
				Value{Expires: at, Payload: payload, Compressed: true, Dictionary: 255, Size: 300})
		}
	}
	return values
}

func wantRoundTrip(t *testing.T, want Value) {
	t.Helper()
	encoded := want.Append([]byte("key"))[len("key"):]
	got, err := Parse(encoded)
	if err != nil || !got.Expires.Equal(want.Expires) || got.Compressed != want.Compressed || got.Dictionary != want.Dictionary ||
		got.Size != want.Size || got.Extent != want.Extent || !bytes.Equal(got.Payload, want.Payload) {
		t.Fatalf("%+v came back as %+v, %v", want, got, err)
	}
	if HasExtent(&minipage.Record{Value: encoded, Large: true}) != want.InExtent() || !want.InExtent() && len(encoded) > len(want.Payload)+MaxOverhead {
		t.Fatalf("%+v is encoded as %x", want, encoded)
	}
}

func TestValuesRoundTrip(t *testing.T) {
	for _, v := range samples() {
		wantRoundTrip(t, v)
	}
}

func TestMalformedValuesAreRefused(t *testing.T) {
	for _, encoded := range [][]byte{
		nil, {0x80}, {byte(expires), 1}, {byte(padded), 0}, {byte(inExtent), 1}, make([]byte, extentSize),
		{byte(compressed), 1}, {byte(compressed), 0x80, 2, 1}, {byte(compressed), 1, 0xff, 0xff, 0xff, 0x7f},
	} {
		if v, err := Parse(encoded); !errors.Is(err, ErrMalformed) {
			t.Errorf("%x gave %+v, %v", encoded, v, err)
		}
	}
}

func TestDeadlinesOrderAsTheirTimes(t *testing.T) {
	var previous []byte
	for _, at := range []time.Time{time.Unix(-1, 5), time.Unix(0, 0), time.Unix(0, 256), time.Unix(1<<40, 0)} {
		encoded, v := AppendDeadline(nil, at), Value{Expires: at}
		if bytes.Compare(previous, encoded) >= 0 || !v.ExpiredAt(at) || v.ExpiredAt(at.Add(-1)) {
			t.Errorf("%v is out of order", at)
		}
		previous = encoded
	}
}

func FuzzParse(f *testing.F) {
	for _, v := range samples() {
		f.Add(v.Append(nil))
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if v, err := Parse(encoded); err == nil {
			wantRoundTrip(t, v)
		}
	})
}
