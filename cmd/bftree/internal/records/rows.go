package records

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

// These bound the memory of a row: a quote that is never closed would otherwise
// swallow the whole input.
const (
	maxRowSize = 2 * bftree.MaxValueSize
	maxCells   = 1 << 16
)

// dialect is how a table's cells are set apart.
type dialect struct {
	delimiter []byte
	quotes    bool // a cell that starts with a quote runs to the closing one
	padded    bool // a space after a delimiter belongs to the delimiter
}

// rows splits lines into cells. It stands in for encoding/csv, which rewrites
// CRLF inside quotes, knows no lone CR and cannot bound a cell.
type rows struct {
	dialect
	lines *lines

	line  int    // where the current row starts
	text  []byte // its cells, back to back
	ends  []int  // where each of them ends in text
	blank bool   // it has only empty cells and unquoted spaces
	mark  byte   // commentMarkOf its first line

	quoted   []int // which of its cells are in quotes
	unclosed bool  // the lines ended inside its last cell's quotes
}

func (r *rows) cell(i int) []byte {
	if i == 0 {
		return r.text[:r.ends[0]]
	}
	return r.text[r.ends[i-1]:r.ends[i]]
}

// filled returns the number of cells, not counting blank ones at the end.
func (r *rows) filled() int {
	count := len(r.ends)
	for count > 0 && len(bytes.TrimSpace(r.cell(count-1))) == 0 {
		count--
	}
	return count
}

// next moves to the next row. If the row is malformed, next returns an error and
// keeps the cells read up to the fault.
func (r *rows) next() error {
	rest, err := r.lines.nextUncommented()
	r.line, r.text, r.ends, r.blank = r.lines.number, r.text[:0], r.ends[:0], true
	r.quoted, r.unclosed, r.mark = r.quoted[:0], false, commentMarkOf(rest)
	if err != nil {
		return err
	}
	if bytes.HasPrefix(rest, []byte(byteOrderMark)) {
		return errorAt(r.line, "a byte-order mark inside the input; if files were joined, load them one by one")
	}
	for len(r.ends) < maxCells {
		if r.quotes && len(rest) > 0 && rest[0] == '"' {
			r.quoted = append(r.quoted, len(r.ends))
			rest, err = r.quotedCell(rest[1:])
		} else {
			rest = r.plainCell(rest)
		}
		r.ends = append(r.ends, len(r.text))
		if err != nil || !bytes.HasPrefix(rest, r.delimiter) {
			return err
		}
		if rest = rest[len(r.delimiter):]; r.padded {
			rest = bytes.TrimPrefix(rest, []byte(" "))
		}
	}
	return errorAt(r.line, "the row has more than %s cells", human.Number(maxCells))
}

func (r *rows) plainCell(line []byte) (rest []byte) {
	size := bytes.Index(line, r.delimiter)
	if size < 0 {
		size = len(trimLineEnd(line))
	}
	r.text = append(r.text, line[:size]...)
	r.blank = r.blank && len(bytes.TrimSpace(line[:size])) == 0
	return line[size:]
}

// delimiterAdvice suggests --delimiter if what follows the row's first cell starts with a likely one.
func (r *rows) delimiterAdvice(after []byte) string {
	if len(r.ends) > 0 || !strings.Contains(",;\t|:=~^", string(after[:1])) {
		return ""
	}
	return fmt.Sprintf("if %q separates the cells, pass %s; otherwise ", after[:1], delimiterFlag(after[:1]))
}

// delimiterFlag returns the flag that chooses a delimiter, as it is typed in a shell.
func delimiterFlag(delimiter []byte) string {
	if string(delimiter) == "\t" {
		return "--delimiter tab"
	}
	return fmt.Sprintf("--delimiter '%s'", delimiter)
}

// quotedCell appends a quoted cell to r.text. rest starts after the opening quote,
// and further lines are read until the closing one. It returns what follows the cell.
func (r *rows) quotedCell(rest []byte) ([]byte, error) {
	const advice = "if quotes are plain text here, pass --no-quotes"
	opened, start := r.lines.number, len(r.text)
	for len(r.text) <= maxRowSize {
		part, after, found := bytes.Cut(rest, []byte(`"`))
		r.text = append(r.text, part...)
		r.blank = r.blank && len(r.text) == start
		switch {
		case !found:
			var err error
			if rest, err = r.lines.next(); errors.Is(err, io.EOF) {
				r.unclosed = true
				return nil, errorAt(opened, "a quote opens here and never closes; %s", advice)
			} else if err != nil {
				return nil, err
			}
		case bytes.HasPrefix(after, []byte(`"`)):
			r.text, rest = append(r.text, '"'), after[1:]
		case bytes.HasPrefix(after, r.delimiter):
			return after, nil
		default:
			after = bytes.TrimLeft(after, " ")
			if len(trimLineEnd(after)) == 0 || bytes.HasPrefix(after, r.delimiter) {
				return after, nil
			}
			return nil, errorAt(opened, "%s follows the closing quote of a cell; %swrite a quote inside quotes twice, or, %s",
				human.Quote(trimLineEnd(after)), r.delimiterAdvice(after), advice)
		}
	}
	return nil, errorAt(opened, "a quote opens here and is still open after %s; %s", human.Size(maxRowSize), advice)
}
