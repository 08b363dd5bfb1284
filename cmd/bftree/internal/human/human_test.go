package human

import (
	"math"
	"strings"
	"testing"
)

func TestSpellings(t *testing.T) {
	escaped := func(data string) string { return string(AppendEscaped(nil, []byte(data))) }
	for _, c := range []struct{ got, want string }{
		{escaped("café 日本 \ufffd"), "café 日本 \ufffd"},
		{escaped("a\tb\r\n\\n"), `a\tb\r\n\\n`},
		{escaped("\x1b[2J\x00\x7f\xff"), `\x1b[2J\x00\x7f\xff`},
		{escaped("\u009b\u202e"), `\xc2\x9b\xe2\x80\xae`},
		{Message("C:\\x\x1b\nnext"), "C:\\x\ufffd\nnext"},
		{Quote([]byte("a\n")), `"a\n"`},
		{Quote([]byte(strings.Repeat("é", 41))), `"` + strings.Repeat("é", 40) + `"...`},
		{Size(1023), "1023 B"},
		{Size(1536), "1.5 KiB"},
		{Size(math.MaxInt64), "8.0 EiB"},
		{Count(1, "key"), "1 key"},
		{Count(999, "key"), "999 keys"},
		{Count(1234567, "key"), "1,234,567 keys"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
