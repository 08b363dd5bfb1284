package records

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

// maxSampledCell is room for any column's name, and spares copies of large values.
const maxSampledCell = 1 << 10

// sample is the start of a table as one dialect reads it, without blank rows.
type sample struct {
	dialect
	rows []sampleRow
}

type sampleRow struct {
	cells          []string
	filled         int // cells, without the empty ones at the end
	line, lastLine int
	spacing        int   // one more than the blank lines between the row and the one above
	fault          error // why the row is malformed, if it is

	quotedText   []byte // the content of the quoted cells; nil if the row is malformed
	splitsQuotes bool   // the row cuts up a quoted cell, so it is no evidence of the layout
}

func takeSample(text *lines, d dialect) sample {
	s := sample{dialect: d}
	above := 0 // where the row above ends, if comments are not counted
	for r := (rows{dialect: d, lines: text.sample()}); ; {
		err := r.next()
		if errors.Is(err, io.EOF) {
			return s
		}
		if r.blank && err == nil {
			continue
		}
		row := sampleRow{filled: r.filled(), line: r.line, lastLine: r.lines.number, fault: err}
		row.spacing = row.line - r.lines.comments - above
		above = row.lastLine - r.lines.comments
		for i := range r.ends {
			cell := r.cell(i)
			row.cells = append(row.cells, string(cell[:min(len(cell), maxSampledCell)]))
		}
		// A quote that is open at the end of the sample may close after it.
		if err == nil || (r.unclosed && !text.sampledAll()) {
			for _, i := range r.quoted {
				row.quotedText = append(row.quotedText, r.cell(i)...)
			}
		}
		s.rows = append(s.rows, row)
	}
}

// markSplitQuotes sets splitsQuotes on each row that comes of cutting up what is
// one quoted cell under another sample's delimiter.
func markSplitQuotes(samples []sample) {
	for i, s := range samples {
		for j, other := range samples {
			if i != j {
				s.markRowsQuotedIn(other)
			}
		}
	}
}

func (s sample) markRowsQuotedIn(other sample) {
	for _, whole := range other.rows {
		if len(whole.cells) < 2 || !bytes.ContainsAny(whole.quotedText, "\r\n"+string(s.delimiter)) {
			continue
		}
		for i := range s.rows {
			row := &s.rows[i]
			if whole.line <= row.line && row.line <= whole.lastLine {
				row.splitsQuotes = true
			}
		}
	}
}

// commonestWidth returns the number of cells, above one, that the most rows
// have, and how many rows those are.
func (s sample) commonestWidth() (width, count int) {
	rowsOfWidth := map[int]int{}
	for _, row := range s.rows {
		if cells := len(row.cells); cells > 1 && !row.splitsQuotes {
			if rowsOfWidth[cells]++; rowsOfWidth[cells] > count {
				width, count = cells, rowsOfWidth[cells]
			}
		}
	}
	return width, count
}

// consistency scores a delimiter by how many rows it gives the same width.
func (s sample) consistency() int {
	_, count := s.commonestWidth()
	return count
}

// longestRun returns the length of the longest run of rows with several cells.
func (s sample) longestRun() (longest int) {
	run := 0
	for _, row := range s.rows {
		run++
		if len(row.cells) < 2 || row.splitsQuotes {
			run = 0
		}
		longest = max(longest, run)
	}
	return longest
}

// adjoiningRowsAbove returns the rows that lead up to s.rows[at] without a gap,
// and that have enough cells for its columns. Blank lines are no gap if as many
// follow s.rows[at], as in a double-spaced file.
func (s sample) adjoiningRowsAbove(at int) []sampleRow {
	spacing := 1
	if at+1 < len(s.rows) {
		spacing = s.rows[at+1].spacing
	}
	first := at
	for first > 0 && len(s.rows[first-1].cells) >= s.rows[at].filled && s.rows[first].spacing <= spacing {
		first--
	}
	return s.rows[first:at]
}

// startsWithTitle reports whether a lone cell stands apart above fuller rows.
func (s sample) startsWithTitle() bool {
	return len(s.rows) > 1 && s.rows[0].filled == 1 && s.rows[1].filled > 1 && s.rows[1].spacing > 1
}

// hasLabelOverNumbers reports whether a column has a word on top and numbers below.
func (s sample) hasLabelOverNumbers(column int) bool {
	numeric := func(row sampleRow) bool {
		return column < len(row.cells) && strings.ContainsAny(row.cells[column], "0123456789") &&
			strings.Trim(row.cells[column], "0123456789+-.,: ") == ""
	}
	top, below := s.rows[0], s.rows[1:]
	return len(below) >= 2 && column < top.filled && !strings.ContainsAny(top.cells[column], "0123456789") &&
		!slices.ContainsFunc(below, func(row sampleRow) bool { return !numeric(row) })
}

// columnsNamed returns the columns that match name most closely: exactly, or
// else without the spaces and quotes around the cell, or else in any letter case.
// A cell keeps its quotes if a space came before them.
func (r sampleRow) columnsNamed(name string) []int {
	bare := func(cell string) string { return strings.Trim(strings.TrimSpace(cell), `"`) }
	for _, matches := range []func(cell string) bool{
		func(cell string) bool { return cell == name },
		func(cell string) bool { return bare(cell) == strings.TrimSpace(name) },
		func(cell string) bool { return strings.EqualFold(bare(cell), strings.TrimSpace(name)) },
	} {
		var columns []int
		for i, cell := range r.cells {
			if matches(cell) {
				columns = append(columns, i)
			}
		}
		if len(columns) > 0 {
			return columns
		}
	}
	return nil
}

func (r sampleRow) has(name string) bool { return len(r.columnsNamed(name)) > 0 }

// padded reports whether a space follows every delimiter.
func (r sampleRow) padded() bool {
	return r.filled > 1 && !slices.ContainsFunc(r.cells[1:r.filled], func(cell string) bool {
		return !strings.HasPrefix(cell, " ")
	})
}

func (r sampleRow) String() string {
	const maxShown = 12
	var shown []string
	for _, cell := range r.cells[:min(r.filled, maxShown)] {
		shown = append(shown, human.Quote([]byte(cell)))
	}
	if r.filled > maxShown {
		shown = append(shown, "and "+strconv.Itoa(r.filled-maxShown)+" more")
	}
	return strings.Join(shown, ", ")
}
