// Package human writes bytes, sizes and counts for a person to read.
package human

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Unsafe reports whether r could move the cursor, change the state of a
// terminal or reorder the text around it.
func Unsafe(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7f
	}
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// AppendEscaped appends data as one line of harmless text. Backslashes are
// doubled, so that different data never look alike.
func AppendEscaped(dst, data []byte) []byte {
	const digits = "0123456789abcdef"
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		switch {
		case r == '\\':
			dst = append(dst, `\\`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case Unsafe(r), r == utf8.RuneError && size == 1:
			for _, b := range data[:size] {
				dst = append(dst, '\\', 'x', digits[b>>4], digits[b&15])
			}
		default:
			dst = append(dst, data[:size]...)
		}
		data = data[size:]
	}
	return dst
}

// Message makes the lines of a message harmless. It leaves backslashes alone,
// since they are part of Windows paths and of quoted keys.
func Message(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && Unsafe(r) {
			return utf8.RuneError
		}
		return r
	}, text)
}

// Quote shows the start of some data inside a message.
func Quote(data []byte) string {
	const maxRunes = 40
	quoted := fmt.Sprintf("%.*q", maxRunes, data)
	if utf8.RuneCount(data) > maxRunes {
		return quoted + "..."
	}
	return quoted
}

// Size gives a number of bytes in the largest binary unit that fits.
func Size(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	const prefixes = "KMGTPE"
	amount, unit := float64(bytes)/1024, 0
	for ; amount >= 1024; unit++ {
		amount /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", amount, prefixes[unit])
}

// Number gives a count with its thousands set apart.
func Number[N int | int64 | uint64](n N) string {
	text := strconv.FormatUint(uint64(n), 10)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Count gives a number with its noun, whose plural must end in a plain s.
func Count[N int | int64 | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return Number(n) + " " + noun + "s"
}
