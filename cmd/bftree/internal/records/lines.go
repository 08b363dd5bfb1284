package records

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

const (
	// JSON may spend six bytes on one, as in \u0000.
	maxLineSize = 6*bftree.MaxValueSize + 1<<20

	// The layout of a table is judged from this much of its start.
	sampleLines = 100
	sampleSize  = 1 << 20
)

// lines cuts text at LF, CRLF and CR. A line keeps its ending, which is data
// when it falls inside quotes.
type lines struct {
	in     *bufio.Reader
	verify func(line []byte, number int) error // nil in a sample
	number int                                 // of the line last returned
	ahead  [][]byte                            // read for a sample, and not returned yet
	err    error                               // the error or io.EOF after the lines in ahead
	buf    []byte

	comment  []byte // what a comment starts with; nil if there are none
	comments int    // how many nextUncommented has skipped
}

// next returns a line that is valid until the next call, or io.EOF.
func (l *lines) next() ([]byte, error) {
	var line []byte
	if len(l.ahead) > 0 {
		line, l.ahead = l.ahead[0], l.ahead[1:]
	} else if line = l.read(); line == nil {
		return nil, l.err
	}
	l.number++
	if l.verify == nil {
		return line, nil
	}
	return line, l.verify(line, l.number)
}

// skip drops lines without looking at their encoding.
func (l *lines) skip(count int) error {
	defer func(verify func([]byte, int) error) { l.verify = verify }(l.verify)
	l.verify = nil
	for range count {
		if _, err := l.next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

// sample returns a reader of the next lines that leaves them unread in l.
func (l *lines) sample() *lines {
	l.readAhead()
	return &lines{number: l.number, ahead: l.ahead, err: io.EOF, comment: l.comment}
}

// readAhead fills l.ahead with a sample. Comments count towards its size, but not its lines.
func (l *lines) readAhead() {
	count, size := 0, 0
	measure := func(line []byte) {
		size += len(line)
		if !l.isComment(line) {
			count++
		}
	}
	for _, line := range l.ahead {
		measure(line)
	}
	for count < sampleLines && size < sampleSize {
		line := l.read()
		if line == nil {
			break
		}
		l.ahead = append(l.ahead, line)
		l.buf = nil
		measure(line)
	}
}

// sampledAll reports whether the sample reaches the end of the input.
func (l *lines) sampledAll() bool { return l.err != nil }

// sampleError returns a fault of reading or encoding within the sample. Such a
// fault explains a puzzling layout better than the layout does.
func (l *lines) sampleError() error {
	for i, line := range l.ahead {
		if err := l.verify(line, l.number+i+1); err != nil && !l.isComment(line) {
			return err
		}
	}
	if errors.Is(l.err, io.EOF) {
		return nil
	}
	return l.err
}

// read returns the next line of l.in, or sets l.err and returns nil. A line
// without an ending is returned only at io.EOF, so that a line cut short by a
// failed read never passes for a record.
func (l *lines) read() []byte {
	l.buf = l.buf[:0]
	for l.err == nil {
		if _, l.err = l.in.Peek(1); l.err != nil {
			if errors.Is(l.err, io.EOF) && len(l.buf) > 0 {
				return l.buf
			}
			break
		}
		window, _ := l.in.Peek(l.in.Buffered()) // buffered bytes cannot fail
		if bytes.HasSuffix(l.buf, []byte("\r")) && window[0] != '\n' {
			return l.buf
		}
		size := lineSize(window)
		if len(l.buf)+size > maxLineSize {
			l.err = errorAt(l.number+len(l.ahead)+1, "the line is too long: the limit is %s", human.Size(maxLineSize))
			break
		}
		l.buf = append(l.buf, window[:size]...)
		_, _ = l.in.Discard(size)
		if window[size-1] == '\n' {
			return l.buf
		}
	}
	return nil
}

// lineSize returns the length of text through its first CR or LF, or len(text) if
// it has neither.
func lineSize(text []byte) int {
	for i, b := range text {
		if b == '\n' || b == '\r' {
			return i + 1
		}
	}
	return len(text)
}

func trimLineEnd(line []byte) []byte {
	return bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r"))
}
