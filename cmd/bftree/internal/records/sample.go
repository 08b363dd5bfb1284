package records

import (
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
	fault          error // why the row is malformed, if it is
}

func takeSample(text *lines, d dialect) sample {
	s := sample{dialect: d}
	for r := (rows{dialect: d, lines: text.sample()}); ; {
		err := r.next()
		if errors.Is(err, io.EOF) {
			return s
		}
		if r.blank && err == nil {
			continue
		}
		row := sampleRow{filled: r.filled(), line: r.line, lastLine: r.lines.number, fault: err}
		for i := range r.ends {
			cell := r.cell(i)
			row.cells = append(row.cells, string(cell[:min(len(cell), maxSampledCell)]))
		}
		s.rows = append(s.rows, row)
	}
}

// agreement counts the rows of the commonest width above one cell.
func (s sample) agreement() int {
	most, rowsOfWidth := 0, map[int]int{}
	for _, row := range s.rows {
		if width := len(row.cells); width > 1 {
			rowsOfWidth[width]++
			most = max(most, rowsOfWidth[width])
		}
	}
	return most
}

// startsWithTitle reports whether a lone cell stands apart above fuller rows.
func (s sample) startsWithTitle() bool {
	return len(s.rows) > 1 && s.rows[0].filled == 1 && s.rows[1].filled > 1 && s.rows[1].line > s.rows[0].lastLine+1
}

// labelsNumbers reports whether a column has a word on top and numbers below.
func (s sample) labelsNumbers(column int) bool {
	numeric := func(row sampleRow) bool {
		return column < len(row.cells) && strings.ContainsAny(row.cells[column], "0123456789") &&
			strings.Trim(row.cells[column], "0123456789+-.,: ") == ""
	}
	top, below := s.rows[0], s.rows[1:]
	return len(below) >= 2 && column < top.filled && !strings.ContainsAny(top.cells[column], "0123456789") &&
		!slices.ContainsFunc(below, func(row sampleRow) bool { return !numeric(row) })
}

// columnsNamed ignores letter case, the spaces around a name, and quotes that
// were not taken as such because a space came first.
func (r sampleRow) columnsNamed(name string) []int {
	var columns []int
	for i, cell := range r.cells {
		if strings.EqualFold(strings.Trim(strings.TrimSpace(cell), `"`), strings.TrimSpace(name)) {
			columns = append(columns, i)
		}
	}
	return columns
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
