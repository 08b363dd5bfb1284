package records

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

// layout says where a table's records are.
type layout struct {
	dialect
	firstLine          int // the first one that may hold a record
	key, value         int // columns, counting from 0
	bucketNumber       int // the column of the buckets, counting from 1; zero for none
	minCells, maxCells int // past maxCells, a row may have only empty cells, unless the table is ragged
	notes              []string

	// These choose the advice for a row of the wrong width.
	topLine  int  // of the header, or else of the first record
	widensAt int  // the line of the second row, if the first is narrower than all others in the sample
	uneven   bool // wider rows seem to be the table's shape, rather than a slip
}

func (l *layout) hasHeader() bool { return l.topLine < l.firstLine }

// column is the user's choice of a column, if any.
type column struct {
	role   string // "key" or "value", which is also the default name
	name   string
	number int // counting from 1
}

func parseColumn(role, choice string) (column, error) {
	number, err := strconv.Atoi(choice)
	if err != nil {
		return column{role: role, name: choice}, nil //nolint:nilerr // a choice that is not a number is a name
	}
	if number < 1 {
		return column{}, errorAt(0, "--%s %s: columns count from 1", role, choice)
	}
	return column{role: role, number: number}, nil
}

// sniffer infers a layout from the options and from samples of the input.
type sniffer struct {
	opts       Options
	key, value column
	samples    []sample // one for each candidate delimiter
}

// findLayout looks first for a row that names the columns, which settles both
// the delimiter and the header. Without such a row, the rows' widths decide.
func findLayout(text *lines, delimiters []string, opts Options) (layout, error) {
	key, keyErr := parseColumn("key", opts.Key)
	value, valueErr := parseColumn("value", opts.Value)
	if err := cmp.Or(keyErr, valueErr); err != nil {
		return layout{}, err
	}
	s := sniffer{opts: opts, key: key, value: value}
	for _, delimiter := range delimiters {
		s.samples = append(s.samples, takeSample(text, dialect{delimiter: []byte(delimiter), quotes: !opts.NoQuotes}))
	}
	markSplitQuotes(s.samples)
	// With --header and two column numbers, the user has left nothing to search for.
	if complete := s.headerRequired() && key.number > 0 && value.number > 0; !complete && !s.headerRuledOut() {
		if table, at, found := s.findNamedHeader(); found {
			return s.withHeader(table, at)
		}
	}
	table, err := s.chooseDelimiter()
	if err != nil {
		return layout{}, err
	}
	switch empty := len(table.rows) == 0; {
	case empty && !text.sampledAll() && (s.headerRequired() || opts.Key != "" || opts.Value != "" || opts.BucketFrom != ""):
		last := text.number + len(text.ahead)
		return layout{}, errorAt(last, "no row up to here shows the table's columns; pass --skip %d", last)
	case empty:
		return layout{dialect: table.dialect, value: 1, minCells: 2, maxCells: 2}, nil
	case s.namesGiven() && s.headerRuledOut():
		return layout{}, errorAt(0, "with --no-header, choose columns by number")
	case s.namesGiven(), s.headerRequired():
		return s.withHeader(table, s.firstFullRow(table))
	default:
		return s.withoutHeader(table)
	}
}

func (s sniffer) withHeader(table sample, at int) (layout, error) {
	header := table.rows[at]
	if header.fault != nil {
		return layout{}, header.fault
	}
	l := layout{dialect: table.dialect, firstLine: header.lastLine + 1}
	var err error
	if l.key, l.value, err = s.columnsIn(header); err != nil {
		return layout{}, err
	}
	l.minCells = max(min(header.filled, 2), l.key+1, l.value+1)
	l.maxCells = max(l.minCells, header.filled)
	if err := s.checkRowsAbove(table, at); err != nil {
		return layout{}, err
	}
	l.notes = s.noteLaterHeader(table, at)
	if at > 0 {
		l.notes = append(l.notes, fmt.Sprintf("skipped %s above the header on line %d, starting with %s",
			human.Count(at, "row"), header.line, table.rows[0]))
	}
	if s.opts.Key == "" && s.opts.Value == "" && !header.has(s.key.role) && !header.has(s.value.role) {
		l.notes = append(l.notes, fmt.Sprintf("the header has %s; the first is taken for the key, so pass --key 2 if it is not", header))
	}
	if header.has(expiresField) {
		l.notes = append(l.notes, fmt.Sprintf("column %q sets no deadlines; only JSON Lines can carry them", expiresField))
	}
	if l.padded = header.padded(); l.padded {
		l.notes = append(l.notes, "the header has a space after each delimiter, so that space is dropped in every row")
	}
	err = s.findBucketColumn(&l, &header)
	l.noteWidths(table.rows[at:], s.namesColumns(header))
	return l, err
}

func (s sniffer) columnsIn(header sampleRow) (key, value int, err error) {
	key, keyErr := s.key.findIn(header)
	value, valueErr := s.value.findIn(header)
	if err := cmp.Or(keyErr, valueErr); err != nil {
		return 0, 0, err
	}
	if header.filled == 2 { // a role without a column takes the remaining one
		switch {
		case key < 0 && value < 0:
			key, value = 0, 1
		case key < 0:
			key = 1 - value
		case value < 0:
			value = 1 - key
		}
	}
	if key < 0 || value < 0 {
		return 0, 0, errorAt(header.line, "choose the columns with --key and --value; the header has %s", header)
	}
	return key, value, nil
}

// findIn returns the column's index in header, or -1 if the user chose no column
// and header lacks the default name.
func (c column) findIn(header sampleRow) (int, error) {
	if c.number > len(header.cells) {
		return 0, errorAt(header.line, "there is no column %d; the header has %s", c.number, header)
	}
	if c.number > 0 {
		return c.number - 1, nil
	}
	name := cmp.Or(c.name, c.role)
	switch matches := header.columnsNamed(name); {
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 1:
		return 0, errorAt(header.line, "columns %d and %d are both named %q; choose one by number with --%s",
			matches[0]+1, matches[1]+1, name, c.role)
	case c.name != "":
		return 0, errorAt(header.line, "no column is named %q; the header has %s", name, header)
	default:
		return -1, nil
	}
}

func (s sniffer) withoutHeader(table sample) (layout, error) {
	top := table.rows[0]
	l := layout{dialect: table.dialect, firstLine: top.line, value: 1, minCells: 2, maxCells: 2}
	if key, value := s.key.number, s.value.number; key > 0 || value > 0 {
		l.key, l.value = cmp.Or(key, otherColumn(value))-1, cmp.Or(value, otherColumn(key))-1
		l.minCells = max(l.key, l.value) + 1
		l.maxCells = max(l.minCells, len(top.cells))
	}
	switch {
	case top.fault != nil:
		// Reading the row will report it, unless it only ran past the sample.
	case len(top.cells) == 1:
		return layout{}, errorAt(top.line, "%s is one cell, and a record needs a key and a value; "+
			"pass --skip for a title, or --delimiter for an unusual delimiter", top)
	case top.filled > l.maxCells:
		return layout{}, errorAt(top.line, "choose the columns with --key and --value, by name or number; the row has %s", top)
	case s.opts.Header == nil && table.startsWithTitle():
		return layout{}, errorAt(top.line, "%s could be a title or a record; pass --skip %d or --no-header", top, top.lastLine)
	case s.opts.Header == nil && (top.has("key") || top.has("value") || top.has(top.bucketColumn()) ||
		table.hasLabelOverNumbers(l.key) || table.hasLabelOverNumbers(l.value)):
		return layout{}, errorAt(top.line, "%s could be a header or a record; pass --header or --no-header", top)
	}
	if s.opts.Header == nil {
		l.notes = append(l.notes, fmt.Sprintf("found no header, so line %d (%s) is a record; if it is not, pass --header", top.line, top))
	}
	l.notes = append(l.notes, s.noteOtherDelimiter(table)...)
	err := s.findBucketColumn(&l, nil)
	// A row may leave out its bucket, but a column that no row has is a mistake.
	if !slices.ContainsFunc(table.rows, func(row sampleRow) bool { return len(row.cells) >= l.bucketNumber }) {
		l.minCells = max(l.minCells, l.bucketNumber)
	}
	l.noteWidths(table.rows, false)
	return l, err
}

// otherColumn is the first column number that is not taken.
func otherColumn(taken int) int {
	if taken == 1 {
		return 2
	}
	return 1
}
