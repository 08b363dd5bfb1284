package records

import (
	"bytes"
	"cmp"
	"strings"
	"unicode/utf8"
)

// table makes records of the rows of CSV or TSV.
type table struct {
	rows   rows
	layout layout
	ragged bool
}

func newTable(text *lines, opts Options) (*table, error) {
	delimiters, err := candidateDelimiters(text, opts)
	if err != nil {
		return nil, err
	}
	found, err := findLayout(text, delimiters, opts)
	if err != nil {
		return nil, cmp.Or(text.sampleError(), text.suggestCommentInSample(err))
	}
	if string(found.delimiter) == opts.Comment {
		return nil, errorAt(0, "%q is also the delimiter, so --comment would drop the rows whose first cell is empty; "+
			"choose another --comment or --delimiter", opts.Comment)
	}
	t := &table{rows: rows{dialect: found.dialect, lines: text}, layout: found, ragged: opts.Ragged}
	return t, text.skip(found.firstLine - 1 - text.number)
}

// candidateDelimiters returns the delimiters to try. It consumes Excel's "sep=;"
// line, if there is one.
func candidateDelimiters(text *lines, opts Options) ([]string, error) {
	first, _ := text.sample().next() // nil for empty input
	hint, hinted := bytes.CutPrefix(trimLineEnd(first), []byte("sep="))
	// With --delimiter =, the line sep=x is a record.
	isRecord := opts.Delimiter != string(hint) && utf8.RuneCountInString(opts.Delimiter) == 1 && strings.Contains("sep=", opts.Delimiter)
	if hinted && utf8.RuneCount(hint) == 1 && !isRecord {
		opts.Delimiter = cmp.Or(opts.Delimiter, string(hint))
		if err := text.skip(1); err != nil {
			return nil, err
		}
	}
	switch given := opts.Delimiter; {
	case given == "tab", given == `\t`, given == "" && opts.Format == TSV:
		return []string{"\t"}, nil
	case given == "":
		return []string{",", ";", "\t", "|"}, nil
	case utf8.RuneCountInString(given) != 1, given == `"`, given == "\n", given == "\r":
		return nil, errorAt(0, `the delimiter must be "tab" or one character other than a quote or a line end, not %q`, given)
	default:
		return []string{given}, nil
	}
}

func (t *table) next() (Record, error) {
	row := &t.rows
	for row.blank = true; row.blank; {
		if err := row.next(); err != nil {
			return Record{}, suggestComment(err, t.rowMark())
		}
	}
	if err := t.checkWidth(); err != nil {
		return Record{}, suggestComment(err, t.rowMark())
	}
	rec := Record{Key: row.cell(t.layout.key), Value: row.cell(t.layout.value), Line: row.line}
	if number := t.layout.bucketNumber; number > 0 && number <= len(row.ends) {
		rec.Bucket = row.cell(number - 1)
	}
	return rec, nil
}

// rowMark returns the character that may make the current row a comment, or 0. If the user
// has said what starts a comment, no other character does.
func (t *table) rowMark() byte {
	if t.rows.lines.comment != nil || t.rows.mark == t.rows.delimiter[0] {
		return 0
	}
	return t.rows.mark
}
