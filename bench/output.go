package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// A table prints as aligned Markdown, so that it can be pasted into the docs.
type table struct {
	title string
	rows  [][]string
}

func newTable(title string, header ...string) *table {
	return &table{title: title, rows: [][]string{header}}
}

// add appends a row, which has one cell for each column.
func (t *table) add(cells ...string) { t.rows = append(t.rows, cells) }

func (t *table) print() { fmt.Print(t) }

func (t *table) String() string {
	widths := make([]int, len(t.rows[0]))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	rule := make([]string, len(widths))
	for i, width := range widths {
		rule[i] = strings.Repeat("-", width)
	}
	text := fmt.Appendf(nil, "\n%s\n\n", t.title)
	for _, row := range slices.Insert(slices.Clone(t.rows), 1, rule) {
		for i, cell := range row {
			text = fmt.Appendf(text, "| %-*s ", widths[i], cell)
		}
		text = append(text, "|\n"...)
	}
	return string(text)
}

// figure formats x with three significant digits, or more if they stand before
// the point, and with commas between thousands.
func figure(x float64) string {
	switch size := math.Abs(x); {
	case size == 0:
		return "0"
	case size < 99.95:
		decimals := min(2-int(math.Floor(math.Log10(size))), 4)
		return strconv.FormatFloat(x, 'f', decimals, 64)
	}
	digits := strconv.FormatFloat(x, 'f', 0, 64)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// median returns the middle of values, which must not be empty.
func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

var programStart = time.Now()

// progress reports a step on standard error, which leaves standard output to
// the tables.
func progress(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "[%4.0fs] %s\n", time.Since(programStart).Seconds(), fmt.Sprintf(format, args...))
}

// saveJSON writes value to path. An empty path writes nothing.
func saveJSON[T any](path string, value T) error {
	if path == "" {
		return nil
	}
	text, err := json.MarshalIndent(value, "", " ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}

func loadJSON[T any](path string) (T, error) {
	var value T
	text, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(text, &value); err != nil {
		return value, fmt.Errorf("%s: %w", path, err)
	}
	return value, nil
}
