package records

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

// A row may leave out the cells after its key and its value. A row with more cells than
// the table is refused unless the user allows it, because a delimiter inside an unquoted
// cell looks the same, and would cut the value short.

// checkWidth refuses the current row if it has too few or too many cells.
func (t *table) checkWidth() error {
	row, l := &t.rows, &t.layout
	switch cells := len(row.ends); {
	case cells < l.minCells:
		return t.tooFewCells()
	case t.ragged:
		return nil
	case cells > l.maxCells && row.filled() > l.maxCells:
		return t.tooManyCells()
	case cells < l.maxCells && l.hasHeader() && t.rowMark() == '#' && bytes.HasPrefix(row.cell(0), []byte("# ")):
		return errorAt(row.line, "%s starts a short row that looks like a comment; if it is a record, pass --ragged", human.Quote(row.cell(0)))
	default:
		return nil
	}
}

func (t *table) tooFewCells() error {
	row, l := &t.rows, &t.layout
	cause := fmt.Sprintf("expected %d cells separated by %q, found %d, starting with %s",
		l.minCells, row.delimiter, len(row.ends), human.Quote(row.cell(0)))
	switch cells := len(row.ends); {
	case cells == 1: // No other choice of columns would help.
	case l.key >= cells:
		cause += fmt.Sprintf("; the key is in column %d, so add that cell or choose another with --key", l.key+1)
	case l.value >= cells:
		cause += fmt.Sprintf("; the value is in column %d, so add that cell, which may be empty, or choose another with --value", l.value+1)
	case l.bucketNumber > cells:
		cause += fmt.Sprintf("; the bucket is in column %d, so add that cell or choose another with --%s", l.bucketNumber, bucketFlag)
	}
	if row.line == l.topLine {
		cause += fmt.Sprintf("; if the line is a title, pass --skip %d", row.lines.number)
	}
	return errorAt(row.line, "%s", cause)
}

func (t *table) tooManyCells() error {
	row, l := &t.rows, &t.layout
	cause := fmt.Sprintf("expected %d cells, found %d; pass --ragged to ignore the extra cells", l.maxCells, row.filled())
	// Cells rarely hold a tab, and a comment needs no quotes.
	if row.quotes && !l.uneven && string(row.delimiter) != "\t" && t.rowMark() == 0 {
		cause += fmt.Sprintf(", unless a cell that holds %q needs quotes around it", row.delimiter)
	}
	if row.line == l.widensAt {
		cause += fmt.Sprintf("; if the table starts here, pass --skip %d", row.line-1)
	}
	return errorAt(row.line, "%s", cause)
}

// noteWidths records what the sample says of a row that is too wide. rows starts with the
// table's first row, and named tells whether that row names the columns.
func (l *layout) noteWidths(rows []sampleRow, named bool) {
	top, below := rows[0], rows[1:]
	l.topLine = top.line
	if named || len(below) == 0 {
		l.uneven = len(top.cells) > l.maxCells
		return
	}
	asWideAsTop := func(row sampleRow) bool { return row.filled <= l.maxCells }
	if !slices.ContainsFunc(below, asWideAsTop) {
		l.widensAt = below[0].line
	}
	wider := len(slices.DeleteFunc(slices.Clone(below), asWideAsTop))
	l.uneven = wider*2 >= len(rows)
}
