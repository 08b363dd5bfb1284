package records

import (
	"fmt"
	"slices"
)

// The rows above a table's header are dropped, so a wrong choice of header loses
// records. The functions here choose the header, and refuse a doubtful choice.

func (s sniffer) headerRequired() bool { return s.opts.Header != nil && *s.opts.Header }

func (s sniffer) headerRuledOut() bool { return s.opts.Header != nil && !*s.opts.Header }

// startGiven reports whether the user said where the table starts.
func (s sniffer) startGiven() bool { return s.headerRequired() || s.opts.Skip > 0 }

func (s sniffer) namesGiven() bool { return s.key.name != "" || s.value.name != "" }

// namesColumns reports whether row has the column names that the user gave, or
// "key" and "value" if the user gave none.
func (s sniffer) namesColumns(row sampleRow) bool {
	if row.filled < 2 {
		return false
	}
	if !s.namesGiven() {
		return row.has(s.key.role) && row.has(s.value.role)
	}
	return (s.key.name == "" || row.has(s.key.name)) && (s.value.name == "" || row.has(s.value.name))
}

// findNamedHeader returns the earliest row, under any candidate delimiter, that
// names the columns.
func (s sniffer) findNamedHeader() (table sample, at int, found bool) {
	for _, candidate := range s.samples {
		i := slices.IndexFunc(candidate.rows, func(row sampleRow) bool { return !row.splitsQuotes && s.namesColumns(row) })
		if i < 0 || (i > 0 && s.otherDelimiterFits(candidate, candidate.rows[i])) {
			continue
		}
		if !found || candidate.rows[i].line < table.rows[at].line {
			table, at, found = candidate, i, true
		}
	}
	return table, at, found
}

// otherDelimiterFits reports whether header is more likely a row of a table with
// another delimiter. That delimiter must fit more rows than table's does. Unless
// the user said where the table starts, it must also fit the header's own line.
func (s sniffer) otherDelimiterFits(table sample, header sampleRow) bool {
	return slices.ContainsFunc(s.samples, func(other sample) bool {
		width, count := other.commonestWidth()
		return count > s.fit(table) && slices.ContainsFunc(other.rows, func(row sampleRow) bool {
			return len(row.cells) == width && (row.line == header.line || (s.startGiven() && row.line < header.line))
		})
	})
}

// firstFullRow returns the index of the first row with a cell for every column
// that the user numbered and at least two filled ones, or 0 if there is none.
func (s sniffer) firstFullRow(table sample) int {
	return max(0, slices.IndexFunc(table.rows, func(row sampleRow) bool {
		return row.filled > 1 && len(row.cells) >= max(s.key.number, s.value.number)
	}))
}

// checkRowsAbove returns an error unless the rows above the header at
// table.rows[at] can safely be dropped as a title or export details.
func (s sniffer) checkRowsAbove(table sample, at int) error {
	header := table.rows[at]
	row, found := s.findTableRowAbove(table, at)
	switch {
	case !found:
		return nil
	case s.headerRequired():
		return errorAt(header.line, "this looks like the header, but so does line %d; "+
			"pass --skip %d to start here, or --skip %d --no-header to store every row below line %[1]d",
			row.line, header.line-1, row.lastLine)
	default:
		return errorAt(header.line, "this looks like the header, but line %d looks like a record; "+
			"pass --skip %d to start here, or --no-header to store every row", row.line, header.line-1)
	}
}

// findTableRowAbove returns the first row above the header at table.rows[at]
// that may belong to the table. The test is stricter if the user said where the
// table starts.
func (s sniffer) findTableRowAbove(table sample, at int) (row sampleRow, found bool) {
	header, above := table.rows[at], table.adjoiningRowsAbove(at)
	inTable := func(row sampleRow) bool { return row.filled == header.filled && row.cells[0] != "" }
	switch {
	case !s.startGiven():
	case !s.namesColumns(header):
		// Only its position marks this header, and "word," would do as well.
		inTable = func(sampleRow) bool { return true }
	default:
		width, _ := table.commonestWidth()
		inTable = func(row sampleRow) bool { return row.filled >= min(width, header.filled) }
		if !s.namesGiven() {
			above = table.rows[:at]
		}
	}
	i := slices.IndexFunc(above, inTable)
	if i < 0 {
		return sampleRow{}, false
	}
	return above[i], true
}

// noteLaterHeader returns a note if a row below the header at table.rows[at]
// names the columns and the header does not.
func (s sniffer) noteLaterHeader(table sample, at int) []string {
	i := slices.IndexFunc(table.rows, s.namesColumns)
	if i <= at {
		return nil
	}
	line := table.rows[i].line
	return []string{fmt.Sprintf("line %d looks like a header, but is stored as a record; if it is the header, pass --skip %d", line, line-1)}
}
