// Package records reads keys and values from CSV, TSV and JSON Lines, as people
// really save them, and writes them as JSON Lines.
//
// Input passes through three layers: decode.go turns bytes into UTF-8, lines.go
// cuts that into numbered lines, and table.go or jsonl.go makes records of
// those. Memory is bounded by the longest record. Data is never repaired or
// reinterpreted: what cannot be read in exactly one way is an [*Error].
package records

import (
	"bytes"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

// Format is a kind of input.
type Format string

// The formats. Auto goes by the file's name, and failing that by its first line.
const (
	Auto      Format = "auto"
	CSV       Format = "csv"
	TSV       Format = "tsv"
	JSONLines Format = "jsonl"
)

// Options holds what the user said about the input. Zero fields are detected.
type Options struct {
	FileName   string
	Format     Format
	Encoding   string
	Key, Value string // a column's name or number, or a JSON field's name
	Skip       int    // lines to drop from the start
	Delimiter  string
	Header     *bool
	NoQuotes   bool
	Ragged     bool   // a row may have more cells than the first
	Comment    string // the character that starts a line to ignore
	Bucket     string // the bucket for every record
	BucketFrom string // as Key, for what names each record's bucket
}

// Record is a key and its value, both within the store's limits.
type Record struct {
	Bucket     []byte // empty for the store's own keys
	Key, Value []byte
	Expires    time.Time // zero for never
	Line       int       // where it starts, counting from 1
}

// Error is a fault in the input or in the options, as opposed to a failed read.
type Error struct {
	Line  int // zero if the fault is not on a line
	Cause string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.Cause
	}
	return fmt.Sprintf("line %d: %s", e.Line, e.Cause)
}

func errorAt(line int, format string, args ...any) error {
	return &Error{Line: line, Cause: fmt.Sprintf(format, args...)}
}

// Reader streams records.
type Reader struct {
	// Notes tells of the choices made about the layout, for the user to check.
	Notes []string

	next   func() (Record, error)
	target []byte // Options.Bucket
	first  Record // the bucket and line of the first record, if there is a target
}

// NewReader reads enough of the input to settle its encoding and layout.
func NewReader(in io.Reader, opts Options) (*Reader, error) {
	text, err := decode(in, opts.Encoding)
	if err != nil {
		return nil, err
	}
	if err := text.skip(opts.Skip); err != nil {
		return nil, err
	}
	if err := text.ignoreComments(opts.Comment); err != nil {
		return nil, err
	}
	if opts.Format == Auto || opts.Format == "" {
		opts.Format = detectFormat(opts, text.sample())
	}
	if opts.Format == JSONLines {
		objects, err := newObjects(text, opts)
		if err != nil {
			return nil, err
		}
		return &Reader{next: objects.next, target: []byte(opts.Bucket), Notes: bucketNotes(text.sample(), opts)}, nil
	}
	table, err := newTable(text, opts)
	if err != nil {
		return nil, err
	}
	return &Reader{next: table.next, target: []byte(opts.Bucket), Notes: table.layout.notes}, nil
}

// Next returns a record that is valid until the next call, or io.EOF.
func (r *Reader) Next() (Record, error) {
	rec, err := r.next()
	switch {
	case err != nil:
		return Record{}, err
	case len(rec.Key) == 0:
		return Record{}, errorAt(rec.Line, "the key is empty")
	case len(rec.Key) > bftree.MaxKeySize:
		return Record{}, errorAt(rec.Line, "the key is too long: %s, and the limit is %s",
			human.Count(len(rec.Key), "byte"), human.Number(bftree.MaxKeySize))
	case len(rec.Value) > bftree.MaxValueSize:
		return Record{}, errorAt(rec.Line, "the value is too long: %s, and the limit is %s",
			human.Count(len(rec.Value), "byte"), human.Size(bftree.MaxValueSize))
	}
	if err := r.placeInBucket(&rec); err != nil {
		return Record{}, err
	}
	return rec, nil
}

// detectFormat goes by the file's extension and first line. It returns Auto for a
// table whose extension does not tell CSV from TSV.
func detectFormat(opts Options, sample *lines) Format {
	switch strings.ToLower(filepath.Ext(opts.FileName)) {
	case ".jsonl", ".ndjson", ".json":
		return JSONLines
	case ".tsv", ".tab":
		// A spreadsheet may keep the name and still save with commas.
		hasTab := func(line []byte) bool { return !sample.isComment(line) && bytes.Contains(line, []byte("\t")) }
		if slices.ContainsFunc(sample.ahead, hasTab) {
			return TSV
		}
	}
	if opts.Delimiter == "" && startsAsJSON(sample) {
		return JSONLines
	}
	if strings.EqualFold(filepath.Ext(opts.FileName), ".csv") {
		return CSV
	}
	return Auto
}

// startsAsJSON reports whether the first line that is not blank looks like JSON.
// An opening bracket is not enough, because a table's first key may be something
// like {5f1c-09} or [section].
func startsAsJSON(sample *lines) bool {
	for {
		line, err := sample.nextUncommented()
		if err != nil {
			return false
		}
		if line = bytes.TrimSpace(line); len(line) > 0 {
			rest := bytes.TrimLeft(line, "[{ \t")
			opensObject := bytes.Contains(line[:len(line)-len(rest)], []byte("{"))
			return len(rest) == 0 || (opensObject && rest[0] == '"')
		}
	}
}
